"""Prices and upper bounds: the relaxation, paths under its prices, and cuts."""
