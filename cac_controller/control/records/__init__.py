"""What the ledger has recorded: listing it, its history, and deleting what is old."""
