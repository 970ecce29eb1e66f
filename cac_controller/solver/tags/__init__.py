"""Decides a batch's VLAN tags along with its bandwidth."""
