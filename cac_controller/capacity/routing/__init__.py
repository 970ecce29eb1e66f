"""The router: the cheapest path, or pair of paths, on which one alternative fits."""
