"""The overview: what needs attention, what runs now, and the last batch."""

from itertools import islice, takewhile

from cac_controller.model.records import Batch, BatchState
from cac_controller.v1.call_pb2 import CALL_STATE_ACTIVE, CALL_STATE_DISPLACED, CALL_STATE_HELD
from cac_controller.web.visits import Shown, Visit

ROWS = 10
SOON_SECONDS = 15 * 60
"""A hold that ends within this time needs attention."""

HOLDS_SEARCHED = 1000
BATCHES_SEARCHED = 50


def overview(visit: Visit) -> Shown:
    client, name, network = visit.client, visit.name, visit.settings.network
    counts = client.get_overview(name)
    without_path, lost_count = counts.calls_without_path, counts.without_path
    if not visit.settings.recovery:  # then a displaced call has ended, and is not among those
        lost = client.page_of_calls(
            name, ROWS, state=CALL_STATE_DISPLACED, start={"seconds": visit.now}
        )
        without_path = [*without_path, *(each for each in lost.records if each not in without_path)]
        lost_count += len(without_path) - len(counts.calls_without_path)
    held = client.page_of_calls(name, HOLDS_SEARCHED, state=CALL_STATE_HELD).records
    expiring = [record for record in held if record.hold_ends <= visit.now + SOON_SECONDS]
    batches = latest_batches(visit, BATCHES_SEARCHED)
    undecided = list(takewhile(lambda batch: batch.state is not BatchState.COMMITTED, batches))
    return Shown(
        "overview.html",
        {
            "counts": counts,
            "without_path": without_path[:ROWS],
            "lost_count": lost_count,
            "down": [link for link in network.links if link.down],
            "down_ports": [port for port in network.ports if port.down],
            "expiring": sorted(expiring, key=lambda record: record.hold_ends),
            "failed": [batch for batch in undecided if batch.state is BatchState.FAILED],
            "solving": [batch for batch in undecided if batch.state is BatchState.SOLVING],
            "last": next(filter(_has_decided, batches), None),
            "running": client.page_of_calls(name, ROWS, state=CALL_STATE_ACTIVE).records,
            "rows": ROWS,
        },
    )


def _has_decided(batch: Batch) -> bool:
    """Return whether a batch was committed, and accepted, rejected or moved any call."""
    summary = batch.summary
    is_empty = not (summary.accepted or summary.rejected or summary.moved)
    return batch.state is BatchState.COMMITTED and not is_empty


def latest_batches(visit: Visit, count: int) -> list[Batch]:
    """Return the newest batches, or none if the caller may not list them."""
    if not visit.sees_load or not visit.name:
        return []
    return list(islice(visit.client.list_batches(visit.name, newest_first=True), count))
