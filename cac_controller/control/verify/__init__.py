"""`cac verify`: rechecks a whole ledger in plain Python integers.

It shares no code with what books: neither the calendar, nor the numbering of resources, nor the
function that says what a leg uses, nor the reading of VLAN ranges. So a fault in those shows here.
"""

from cac_controller.control.verify.networks import verify

__all__ = ["verify"]
