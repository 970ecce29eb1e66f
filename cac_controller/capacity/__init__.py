"""What fits on a network: its topology, its calendar, routes, and why a call has no room.

Batches, single admissions, availability and explanations all use this one router and this one
notion of fitting.
"""
