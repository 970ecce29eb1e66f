"""Goes through each network of a ledger: its calls, its counters and its event log."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec

from cac_controller.control.verify.loads import Loads
from cac_controller.control.verify.reservations import faults_of_paths, is_as_asked, is_tiled
from cac_controller.control.verify.tags import Tags
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import NetworkRow, Reader, Selection
from cac_controller.ledger.values import Cause
from cac_controller.model.errors import shown
from cac_controller.model.lifecycle import CallRecord, State


@dataclass
class Verdict:
    """How much `verify` has checked, and a sentence on each fault that it found."""

    networks: int = 0
    calls: int = 0
    reservations: int = 0
    faults: list[str] = field(default_factory=list)


def verify(ledger: Ledger, only: str = "") -> Verdict:
    """Check the whole ledger, or `only` one network, and return the faults that are found.

    It checks every call, the event log, and every reservation that still holds capacity.
    Reservations that are over are not checked against capacity, since it may have changed since.
    Nor are those that a repair is still owed to.
    """
    verdict = Verdict()
    with ledger.read() as reader:
        verdict.faults += [] if only else reader.damage()
        for row in reader.networks() if not verdict.faults else []:
            if row.head.exists and only in ("", row.name):
                verdict.networks += 1
                try:
                    verdict.faults.extend(
                        f"{row.name}: {fault}" for fault in _faults(reader, row, verdict)
                    )
                except msgspec.DecodeError as error:
                    verdict.faults.append(f"{row.name}: a stored value is damaged: {error}")
    return verdict


def _faults(reader: Reader, row: NetworkRow, verdict: Verdict) -> Iterator[str]:
    """Yield what is wrong with one network, and count its calls in the verdict."""
    network, head, count = reader.settings(row.id).network, row.head, 0
    loads, tags = Loads(network, head.time), Tags(network, head.time)
    for state in State:
        for record, _ in reader.calls(row.id, Selection(state)):
            count += 1
            if record.state is not state:
                yield f"call {shown(record.call.id)} is {record.state} but is filed as {state}"
            if record.is_live and record.state is not State.PENDING:
                verdict.reservations += 1
                renamed = network.renamed.of_record(record) if network.renamed else record
                yield from _faults_of_reservation(renamed, loads, tags, repaired=not head.repairs)
    verdict.calls += count
    yield from _missing_rows(reader, row, count)
    yield from tags.clashes()
    if all(owed.cause is not Cause.CHANGE for owed in head.repairs):  # only a change overloads
        yield from loads.overloads()


def _faults_of_reservation(
    record: CallRecord, loads: Loads, tags: Tags, *, repaired: bool
) -> Iterator[str]:
    """Yield what is wrong with a call's reservation, and add it to the loads and the tags."""
    booked, name = record.reservation, f"call {shown(record.call.id)}"
    if booked is None or not is_as_asked(record.call, booked, loads.now):
        yield f"{name} is {record.state} without a reservation for one of its alternatives"
        return
    if not is_tiled(booked):
        yield f"the legs of {name} do not make up its time"
    if booked.ingress_port or booked.egress_port or booked.has_tags:
        yield from (f"{name} {fault}" for fault in tags.add(record.call, booked, repaired=repaired))
    for leg in booked.legs:
        if leg.path and leg.end > loads.now:
            loads.add(record.call, leg, booked.spans)
            for fault in faults_of_paths(record, leg, booked.spans, loads) if repaired else ():
                yield f"{name} {fault}"


def _missing_rows(reader: Reader, row: NetworkRow, calls: int) -> Iterator[str]:
    """Yield where the network's counters promise more than its tables hold."""
    head = row.head
    if calls != (expected := head.sequence - head.purged):
        yield f"{expected:,} calls were acknowledged, but {calls:,} are stored"
    for owed in head.submissions:
        if reader.count_parts(row.id, owed.id) != 1 + owed.parts - owed.entered:
            yield f"a submission to batch {owed.batch} was accepted, but parts of it are missing"
    if (kept := reader.count_revisions(row.id, head.oldest)) != head.revision - head.oldest:
        yield f"the event log has {kept:,} of the revisions {head.oldest + 1} to {head.revision}"
