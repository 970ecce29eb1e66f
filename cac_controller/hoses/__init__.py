"""`cac check-hoses`: whether the links can carry all the traffic that the hoses allow."""
