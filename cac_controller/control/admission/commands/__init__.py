"""What runs inside a transaction, on the writer's thread."""
