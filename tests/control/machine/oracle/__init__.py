"""What must be so. It reads the fields of the client's values, and calls no product code."""
