"""What is worked out on a snapshot, outside any transaction, and then handed to the writer."""
