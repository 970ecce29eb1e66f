"""What runs on a snapshot of a network: solving a batch, and planning a repair."""
