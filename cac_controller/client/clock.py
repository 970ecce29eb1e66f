"""The client's methods for the controller's clock."""

from cac_controller.client.connection import Connection


class ClockMethods(Connection):
    """Adds the methods that read the controller's clock, and confirm a jump of it."""
