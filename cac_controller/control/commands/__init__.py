"""What a request does inside a transaction."""
