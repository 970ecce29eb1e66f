"""Enforces reservations on OpenFlow 1.3 switches, as a client of the controller."""
