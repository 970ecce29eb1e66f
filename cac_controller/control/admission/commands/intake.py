"""What every new call goes through: its id must be free, and the limits must allow it."""

from collections.abc import Callable, Iterator, Mapping

from cac_controller.control.state.call_counts import NO_CALLS, CallTotals
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.network_state import AcceptedSubmission
from cac_controller.ledger.values import Manifest, decode_manifest
from cac_controller.model.calls import Call
from cac_controller.model.errors import AlreadyExists, CacError, shown
from cac_controller.model.lifecycle import TRANSITIONS, CallKey, CallRecord, Kind
from cac_controller.model.outcomes import Outcome, Rejection, Reservation


def accepted_submissions(edit: Edit) -> Iterator[AcceptedSubmission]:
    """Yield the submissions whose calls are promised, but not all there yet."""
    known = edit.state.submissions
    for owed in edit.state.head.submissions:
        if (promise := known.get(owed.id)) is None or promise.entered != owed.entered:
            if promise:
                manifest = promise.manifest
            else:
                manifest = decode_manifest(edit.transaction.part(edit.network, owed.id, 0))
            known[owed.id] = AcceptedSubmission(
                manifest, owed.entered, totals_of(manifest, owed.entered)
            )
        yield known[owed.id]


def id_taken(key: CallKey, field: str) -> AlreadyExists:
    return AlreadyExists(f"there is already a call {shown(key[1])}", field)


def refuse_duplicate(edit: Edit, call: Call, field: str) -> None:
    key = call.tenant, call.id
    promised = edit.state.head.submissions and any(
        key in p.manifest.keys for p in accepted_submissions(edit)
    )
    if promised or edit.find(key) is not None:
        raise id_taken(key, field)


def check_limits_for_one(edit: Edit, call: Call, calls: int, alternatives: int) -> None:
    """Check what a single admission or change adds, which is no pending call."""
    if edit.state.head.submissions or not edit.state.call_counts.is_far_from(edit.limits):
        check_limits(edit, {call.tenant: CallTotals(0, calls, alternatives)}, "call")


def check_limits(edit: Edit, added: Mapping[str, CallTotals], field: str) -> None:
    promised: dict[str, CallTotals] = {}
    for promise in accepted_submissions(edit):
        for tenant, load in promise.left.items():
            promised[tenant] = promised.get(tenant, NO_CALLS).plus(load)
    edit.state.call_counts.check(added, edit.limits, field, promised)


def totals_of(manifest: Manifest, entered: int = 0) -> dict[str, CallTotals]:
    """Return each tenant's load in the parts that follow so many."""
    loads: dict[str, CallTotals] = {}
    for part in manifest.loads[entered:]:
        for tenant, (calls, alternatives) in part.items():
            loads[tenant] = loads.get(tenant, NO_CALLS).plus(CallTotals(calls, calls, alternatives))
    return loads


def start_batch_timer(edit: Edit) -> None:
    head = edit.state.head
    if head.open_batch not in edit.state.call_counts.pending_by_batch:
        head.waiting_since = edit.now


def add_call(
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


def call_checker(
    edit: Edit, call: Call, default_start: int, before: Call | None = None
) -> Callable[[], Call]:
    """Return what checks a call, on any thread.

    A call that is sent back with changes may still list alternatives that have ended.
    """
    lenient = before is not None and (
        call.recurrence is not None or any(one.end > edit.now for one in call.alternatives)
    )
    rules = edit.rules(may_have_ended=lenient, before=before)

    def check() -> Call:
        try:
            return rules.checked(call, default_start)
        except CacError as error:
            raise error.within("call") from None

    return check
