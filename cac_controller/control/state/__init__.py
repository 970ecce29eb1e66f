"""A network in memory, during a transaction, and as a snapshot."""
