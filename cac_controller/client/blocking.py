"""The blocking client."""

from typing import Self

from cac_controller.client.base import BaseClient
from cac_controller.client.driving import blocking, blocking_listing, blocking_stream, run
from cac_controller.client.methods import Methods
from cac_controller.client.transport import BlockingTransport


class Client(BaseClient):
    """A client of the controller, safe to share between threads.

    Refusals and outages raise CacError.
    """

    _transport_type = BlockingTransport

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, which cancels every request and watch that is under way."""
        run(self._connection.transport.close())

    submit_calls = blocking(Methods.submit_calls)
    commit_batch = blocking(Methods.commit_batch)
    preview_rejections = blocking(Methods.preview_rejections)
    cancel_batch = blocking(Methods.cancel_batch)
    get_batch = blocking(Methods.get_batch)
    list_batches = blocking_listing(Methods.list_batches)

    admit_call = blocking(Methods.admit_call)
    confirm_call = blocking(Methods.confirm_call)
    modify_call = blocking(Methods.modify_call)
    reroute_call = blocking(Methods.reroute_call)
    cancel_call = blocking(Methods.cancel_call)
    get_call = blocking(Methods.get_call)
    get_call_history = blocking(Methods.get_call_history)
    get_overview = blocking(Methods.get_overview)
    list_calls = blocking_listing(Methods.list_calls)
    get_availability = blocking(Methods.get_availability)
    get_free_vlans = blocking(Methods.get_free_vlans)
    find_earliest_start = blocking(Methods.find_earliest_start)

    watch_events = blocking_stream(Methods.watch_events)
    follow_calls = blocking_stream(Methods.follow_calls)

    register_topology = blocking(Methods.register_topology)
    set_links = blocking(Methods.set_links)
    set_ports = blocking(Methods.set_ports)
    set_hose_limits = blocking(Methods.set_hose_limits)
    set_link_state = blocking(Methods.set_link_state)
    set_maintenance = blocking(Methods.set_maintenance)
    set_traffic_classes = blocking(Methods.set_traffic_classes)
    set_quotas = blocking(Methods.set_quotas)
    apply_network = blocking(Methods.apply_network)

    rename_node = blocking(Methods.rename_node)
    set_tenant_rules = blocking(Methods.set_tenant_rules)
    set_places = blocking(Methods.set_places)
    set_admission_policy = blocking(Methods.set_admission_policy)
    set_commit_schedule = blocking(Methods.set_commit_schedule)
    set_recovery = blocking(Methods.set_recovery)
    revision = blocking(Methods.revision)
    get_network = blocking(Methods.get_network)
    get_caller = blocking(Methods.get_caller)
    list_networks = blocking(Methods.list_networks)
    delete_network = blocking(Methods.delete_network)
    list_resources = blocking_listing(Methods.list_resources)

    get_clock = blocking(Methods.get_clock)
    confirm_clock = blocking(Methods.confirm_clock)
    set_time_back = blocking(Methods.set_time_back)
