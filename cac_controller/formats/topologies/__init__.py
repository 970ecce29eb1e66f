"""Other programs' topology files."""
