"""What every new call goes through: its id must be free, and the limits must allow it."""

from collections.abc import Iterator, Mapping

from cac_controller.control.census import NOTHING, Load
from cac_controller.control.edit import Edit
from cac_controller.control.state import Promise
from cac_controller.ledger.values import Manifest, decode_manifest
from cac_controller.model.calls import Call
from cac_controller.model.errors import AlreadyExists, shown
from cac_controller.model.lifecycle import TRANSITIONS, CallKey, CallRecord, Kind
from cac_controller.model.outcomes import Outcome, Rejection, Reservation


def promises(edit: Edit) -> Iterator[Promise]:
    """Yield the submissions whose calls are promised, but not all there yet."""
    known = edit.state.promises
    for owed in edit.state.head.submissions:
        if (promise := known.get(owed.id)) is None or promise.entered != owed.entered:
            if promise:
                manifest = promise.manifest
            else:
                manifest = decode_manifest(edit.transaction.part(edit.network, owed.id, 0))
            known[owed.id] = Promise(manifest, owed.entered, loads_of(manifest, owed.entered))
        yield known[owed.id]


def taken(key: CallKey, field: str) -> AlreadyExists:
    return AlreadyExists(f"there is already a call {shown(key[1])}", field)


def refuse_duplicate(edit: Edit, call: Call, field: str) -> None:
    key = call.tenant, call.id
    promised = edit.state.head.submissions and any(key in p.manifest.keys for p in promises(edit))
    if promised or edit.find(key) is not None:
        raise taken(key, field)


def check_limits_for_one(edit: Edit, call: Call, calls: int, alternatives: int) -> None:
    """Check what a single admission or change adds, which is no pending call."""
    if edit.state.head.submissions or not edit.state.census.is_far_from(edit.limits):
        check_limits(edit, {call.tenant: Load(0, calls, alternatives)}, "call")


def check_limits(edit: Edit, added: Mapping[str, Load], field: str) -> None:
    promised: dict[str, Load] = {}
    for promise in promises(edit):
        for tenant, load in promise.left.items():
            promised[tenant] = promised.get(tenant, NOTHING).plus(load)
    edit.state.census.check(added, edit.limits, field, promised)


def loads_of(manifest: Manifest, entered: int = 0) -> dict[str, Load]:
    """Return each tenant's load in the parts that follow so many."""
    loads: dict[str, Load] = {}
    for part in manifest.loads[entered:]:
        for tenant, (calls, alternatives) in part.items():
            loads[tenant] = loads.get(tenant, NOTHING).plus(Load(calls, calls, alternatives))
    return loads


def note_waiting(edit: Edit) -> None:
    head = edit.state.head
    if head.open_batch not in edit.state.census.pending_by_batch:
        head.waiting_since = edit.now


def enter(
    edit: Edit,
    call: Call,
    kind: Kind,
    batch: int = 0,
    reservation: Reservation | None = None,
    rejection: Rejection | None = None,
    hold_until: int = 0,
) -> CallRecord:
    head = edit.state.head
    head.sequence += 1
    record = CallRecord(
        call, TRANSITIONS[None][kind], head.sequence, batch, reservation, rejection, hold_until
    )
    record = edit.put(kind, record)
    edit.count("submitted")
    edit.count("profit_offered", call.best_profit)
    return record


def count_outcome(edit: Edit, outcome: Outcome) -> None:
    if isinstance(outcome, Rejection):
        edit.count(f"rejected:{outcome.reason}")
    else:
        edit.count("accepted")
        edit.count("profit_accepted", outcome.profit)
