"""Reads networks and calls from files, and writes decisions and networks to them."""
