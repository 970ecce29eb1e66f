"""The methods of both clients, each written once, as a coroutine.

They may wait only through their connection, never through asyncio itself: `Client` runs them
without an event loop. A new method also gets a line in `client/blocking`.
"""

from cac_controller.client.methods.applying import ApplyMethods
from cac_controller.client.methods.batches import BatchMethods
from cac_controller.client.methods.calls import CallMethods
from cac_controller.client.methods.clock import ClockMethods
from cac_controller.client.methods.events import EventMethods
from cac_controller.client.methods.networks import NetworkMethods
from cac_controller.client.methods.vlans import VlanMethods


class Methods(
    ApplyMethods, BatchMethods, CallMethods, ClockMethods, EventMethods, NetworkMethods, VlanMethods
):
    """All groups of methods."""
