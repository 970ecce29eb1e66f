"""Follows a network's events as a watcher does, and holds them to the manual's table of states."""

from tests.control.machine.oracle.tags import ends_of, tags_given, tags_in

STEPS = {
    None: {"submitted": "pending", "held": "held", "reserved": "reserved", "rejected": "rejected"},
    "pending": {
        "reserved": "reserved",
        "rejected": "rejected",
        "modified": "pending",
        "cancelled": "cancelled",
    },
    "held": {
        "confirmed": "reserved",
        "expired": "expired",
        "modified": "held",
        "moved": "held",
        "displaced": "displaced",
        "cancelled": "cancelled",
    },
    "reserved": {
        "started": "active",
        "modified": "reserved",
        "moved": "reserved",
        "displaced": "displaced",
        "cancelled": "cancelled",
    },
    "active": {
        "ended": "completed",
        "reserved": "reserved",
        "modified": "active",
        "moved": "active",
        "displaced": "displaced",
        "cancelled": "cancelled",
    },
    "displaced": {
        "held": "held",
        "reserved": "reserved",
        "started": "active",
        "moved": "active",
        "modified": "displaced",
        "displaced": "displaced",
        "lapsed": "displaced",
        "expired": "expired",
        "cancelled": "cancelled",
    },
}
"""For each state that is not final, the state that each kind of event leads to."""


def key_of(call):
    return call.tenant, call.id


def check_tags_stay(old, new, left):
    """A call keeps its tag on a port for as long as it is on that port, and allows that tag.

    It may also go back to an alternative that it has `left`, with the tags that it had there.
    """
    had, has = (tags_given(each.call, each.reservation) for each in (old, new))
    if new.reservation.alternative != old.reservation.alternative:
        left.append((old.reservation.alternative, had))
        if (new.reservation.alternative, has) in left:
            return
    for end in ends_of(new.call.alternatives[new.reservation.alternative]):
        if had.get(end.port) in tags_in(end.vlan):
            assert has.get(end.port) == had[end.port], f"{new.call.id} has lost its tag"


class Watcher:
    """The calls and the network as the events give them.

    live: the calls that have not ended. A displaced call has not, until it lapses.
    held: the calls that were admitted with a hold, and not confirmed.
    """

    def __init__(self):
        self.revision, self.network, self.records = 0, None, {}
        self.live, self.held, self._left = set(), set(), {}

    def read(self, revision):
        assert not self.revision or revision.number == self.revision + 1
        self.revision = revision.number
        for event in revision.events:
            if event.settings:
                self.network = event.settings.network
            if event.record:
                self._apply(event.kind, event.record)

    def _apply(self, kind, record):
        key = key_of(record.call)
        old = self.records.get(key)
        assert not old or key in self.live, f"{key} had ended, and is {kind}"
        expected = STEPS[old and old.state].get(kind)
        if kind == "ended" and len(old.reservation.occurrences) > 1:
            expected = "reserved"
        assert record.state == expected, f"{key} was {old and old.state}, {kind}: {record.state}"
        if old and old.reservation and record.reservation:
            check_tags_stay(old, record, self._left.setdefault(key, []))
        self.records[key] = record
        (self.live.add if record.state in STEPS and kind != "lapsed" else self.live.discard)(key)
        if kind == "held":
            assert not old or key in self.held, f"{key} was promised, and is held"
            self.held.add(key)
        elif kind == "confirmed":
            self.held.remove(key)
