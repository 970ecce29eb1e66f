"""`cac web`: the console, and the API as JSON. It is only a client of the gRPC API."""
