"""The steps of a sequence. Each takes the world and a random generator of its own."""
