"""Changes the kernel's rules and queues from what they are to what the reservations need."""

import itertools
import re
from collections.abc import Iterable

from cac_controller.edge import kernel, marking, queueing
from cac_controller.edge.metrics import Traffic
from cac_controller.edge.port import FIRST_STREAM, Port
from cac_controller.edge.streams import Due

_OWNED = re.compile(r"(\w+) (\d+) \w+")


def _classes_in(comments: Iterable[str]) -> dict[str, int]:
    """Return the class to which each stream's rules lead."""
    owned = (match for comment in comments if (match := _OWNED.fullmatch(comment)))
    return {match[1]: int(match[2]) for match in owned}


def numbered(due: Due, comments: Iterable[str] = ()) -> dict[str, int]:
    """Return the number of each stream's HTB class, by the stream's key.

    A stream keeps the class that the `comments` of its rules name, even over a restart. A new one
    gets no class to which an old rule still leads.
    """
    before = _classes_in(comments)
    used = set(before.values())
    free = (number for number in itertools.count(FIRST_STREAM) if number not in used)
    return {stream.key: before.get(stream.key) or next(free) for stream in due.streams}


def scripts(port: Port, due: Due) -> tuple[str, str]:
    """Return what `tc` and `nft` would be given on a bare interface."""
    numbers = numbered(due)
    classes = queueing.classes(port, due, numbers).values()
    return queueing.root(port) + "".join(classes), marking.script(
        port, marking.ruleset(port, due, numbers)
    )


class Reconciler:
    """Compares one interface's rules and classes with what is due, and applies the difference."""

    def __init__(self, port: Port, traffic: Traffic) -> None:
        self._port, self._traffic = port, traffic
        self._written: dict[int, str] = {}

    def reconcile(self, due: Due) -> bool:
        """Make the kernel enforce what is due, and return whether anything had to change.

        Classes are made before the rules that lead to them, and removed after. The rules change in
        one transaction, so each packet meets either all the old ones or all the new. Classes that a
        failed attempt left are used again.
        """
        port = self._port
        root = "" if kernel.has_our_queue(port) else queueing.root(port)
        table, present = kernel.read_table(port), kernel.read_classes(port)
        self._traffic.note(table.counts, present)
        numbers = numbered(due, table.comments)
        classes, rules = queueing.classes(port, due, numbers), marking.ruleset(port, due, numbers)
        changed = [
            commands
            for number, commands in classes.items()
            if number not in present or self._written.get(number) != commands
        ]
        self._written = {}  # if a command fails, it is not known how far they got
        kernel.run_tc(root + "".join(changed))
        self._written = classes
        if is_stale := (table.comments, table.objects) != (list(rules.rules), set(rules.objects)):
            kernel.run_nft(marking.script(port, rules, table.objects))
        gone = present.keys() - classes.keys()
        kernel.run_tc("".join(queueing.removal(port, number) for number in gone))
        self._traffic.follow({numbers[each.key]: each.traffic_class for each in due.streams})
        return bool(changed or is_stale or gone)
