"""Searches for profitable answers. They are always feasible, but seldom proved optimal."""
