"""Reads other programs' topology files. A program's module has `recognises` and `read`."""
