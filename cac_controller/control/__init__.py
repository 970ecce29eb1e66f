"""The writer and its state, the commands that it runs, and the planning that it relies on."""
