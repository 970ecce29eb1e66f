"""What is worked out on a snapshot. It changes nothing."""
