"""A network's links, hoses, outages and settings, and changes to them."""
