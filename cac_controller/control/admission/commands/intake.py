"""Checks, stores and counts new calls, for single admissions and for batches alike."""

from collections.abc import Callable, Iterator, Mapping

from cac_controller.control.state.call_counts import NO_CALLS, CallTotals
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.network_state import AcceptedSubmission
from cac_controller.ledger.values import Manifest, decode_manifest
from cac_controller.model.calls import Call
from cac_controller.model.changes import Standing
from cac_controller.model.errors import AlreadyExists, CacError, shown
from cac_controller.model.lifecycle import TRANSITIONS, CallKey, CallRecord, Kind
from cac_controller.model.outcomes import Outcome, Rejection
from cac_controller.model.reservation import Reservation


def accepted_submissions(edit: Edit) -> Iterator[AcceptedSubmission]:
    """Yield the large submissions that are accepted, but whose calls are not all stored yet."""
    known = edit.state.submissions
    for owed in edit.state.head.submissions:
        if (submission := known.get(owed.id)) is None or submission.entered != owed.entered:
            if submission:
                manifest = submission.manifest
            else:
                manifest = decode_manifest(edit.transaction.part(edit.network, owed.id, 0))
            known[owed.id] = AcceptedSubmission(
                manifest, owed.entered, totals_of(manifest, owed.entered)
            )
        yield known[owed.id]


def id_taken(key: CallKey, field: str) -> AlreadyExists:
    """Return the error for a call id that is already in use."""
    return AlreadyExists(f"there is already a call {shown(key[1])}", field)


def refuse_duplicate(edit: Edit, call: Call, field: str) -> None:
    """Raise AlreadyExists if a stored call or an accepted submission has this call's id."""
    key = call.tenant, call.id
    promised = edit.state.head.submissions and any(
        key in p.manifest.keys for p in accepted_submissions(edit)
    )
    if promised or edit.find(key) is not None:
        raise id_taken(key, field)


def check_limits_for_one(edit: Edit, call: Call, calls: int, alternatives: int) -> None:
    """Raise Exhausted if one admission or change would pass the operator's limits.

    It adds that many `calls` and `alternatives`, and no pending call.
    """
    if edit.state.head.submissions or not edit.state.call_counts.is_far_from(edit.limits):
        check_limits(edit, {call.tenant: CallTotals(0, calls, alternatives)}, "call")


def check_limits(edit: Edit, added: Mapping[str, CallTotals], field: str) -> None:
    """Raise Exhausted if the calls `added` for each tenant would pass the operator's limits.

    The calls of accepted submissions count as stored already.
    """
    promised: dict[str, CallTotals] = {}
    for submission in accepted_submissions(edit):
        for tenant, load in submission.left.items():
            promised[tenant] = promised.get(tenant, NO_CALLS).plus(load)
    edit.state.call_counts.check(added, edit.limits, field, promised)


def totals_of(manifest: Manifest, entered: int = 0) -> dict[str, CallTotals]:
    """Return each tenant's totals in a submission, leaving out the first `entered` parts."""
    loads: dict[str, CallTotals] = {}
    for part in manifest.loads[entered:]:
        for tenant, (calls, alternatives) in part.items():
            loads[tenant] = loads.get(tenant, NO_CALLS).plus(CallTotals(calls, calls, alternatives))
    return loads


def start_batch_timer(edit: Edit) -> None:
    """Start the wait that the commit schedule measures, if the open batch is still empty."""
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
    """Store a new call by an event of the given `kind`, and count it in the metrics."""
    head = edit.state.head
    head.sequence += 1
    record = CallRecord(
        call, TRANSITIONS[None][kind], head.sequence, batch, reservation, rejection, hold_until
    )
    if hold_until and reservation and reservation.split:  # so that it follows its legs
        record = edit.placed(record, reservation)
    record = edit.put(kind, record)
    edit.count("submitted")
    edit.count("profit_offered", call.best_profit)
    return record


def count_outcome(edit: Edit, outcome: Outcome) -> None:
    """Count an acceptance and its profit, or a rejection and its reason, in the metrics."""
    if isinstance(outcome, Rejection):
        edit.count(f"rejected:{outcome.reason}")
    else:
        edit.count("accepted")
        edit.count("profit_accepted", outcome.profit)


def call_checker(
    edit: Edit, call: Call, default_start: int, old: Standing | None = None
) -> Callable[[], Call]:
    """Return a function that validates and expands a call, and that may run on any thread.

    `old` is the stored call, if this is a change to it. A changed call may still list alternatives
    that have ended.
    """
    lenient = old is not None and bool(
        call.recurrence or call.flexible or any(one.end > edit.now for one in call.alternatives)
    )
    rules = edit.rules(may_have_ended=lenient, before=old.call if old else None)

    def check() -> Call:
        try:
            return rules.checked(call, default_start, old)
        except CacError as error:
            raise error.within("call") from None

    return check
