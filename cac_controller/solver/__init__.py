"""Problem in, decision out. Knows nothing of the service's clock, database or gRPC."""
