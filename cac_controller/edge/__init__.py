"""`cac edge`: enforces one node's reservations on a Linux router."""
