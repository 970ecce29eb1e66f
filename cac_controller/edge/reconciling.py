"""Changes the kernel's rules and queues from what they are to what the reservations need."""

import itertools
import re
import time
from collections.abc import Collection, Iterable

from cac_controller.edge import kernel, marking, queueing, shaping
from cac_controller.edge.metrics import Traffic
from cac_controller.edge.port import FIRST_STREAM, Port
from cac_controller.edge.streams import Due

DRAIN_SECONDS = 2 * shaping.QUEUE_SECONDS
"""Long enough for a full queue to empty."""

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
    port, numbers = kernel.with_mtu(port), numbered(due)
    classes = queueing.classes(port, shaping.shapes(port, due, numbers)).values()
    queues = queueing.root(port) + "".join(each.rates + each.queue for each in classes)
    return queues, marking.script(port, marking.ruleset(port, due, numbers))


class Reconciler:
    """Compares one interface's rules and classes with what is due, and applies the difference."""

    def __init__(self, port: Port, traffic: Traffic) -> None:
        self._port, self._traffic = port, traffic
        self._written: dict[int, queueing.Commands] = {}

    def reconcile(self, due: Due) -> bool:
        """Make the kernel enforce what is due, and return whether anything had to change.

        Classes are made before the rules that lead to them, and removed after. The rules change in
        one transaction, so each packet meets either all the old ones or all the new. Classes that a
        failed attempt left are used again.
        """
        port = kernel.with_mtu(self._port)
        root = "" if kernel.has_our_queue(port) else queueing.root(port)
        table, present = kernel.read_table(port), kernel.read_classes(port)
        self._traffic.note(table.counts, present)
        numbers = numbered(due, table.comments)
        shapes, rules = shaping.shapes(port, due, numbers), marking.ruleset(port, due, numbers)
        changed = self._write_classes(root, queueing.classes(port, shapes), present)
        if is_stale := (table.comments, table.objects) != (list(rules.rules), set(rules.objects)):
            kernel.run_nft(marking.script(port, rules, table.objects))
        if gone := present.keys() - self._written.keys():
            time.sleep(DRAIN_SECONDS)  # since a class takes its queued packets with it
            kernel.run_tc("".join(queueing.removal(port, number) for number in gone))
        self._traffic.follow(
            {numbers[each.key]: each.traffic_class for each in due.streams},
            {number: shape.largest_packet for number, shape in shapes.items()},
        )
        return bool(changed or is_stale or gone)

    def _write_classes(
        self, root: str, classes: dict[int, queueing.Commands], present: Collection[int]
    ) -> bool:
        """Make or change the classes that differ, in place, and return whether there were any.

        A queue gets its new size first, and its class the new rate once the queue has had time to
        shrink. What a fast class had queued would otherwise take seconds to leave a slow one.
        """
        written, self._written = self._written, {}  # a batch that fails may have got anywhere
        resizes, rest, must_drain = [], [root], False
        for number, commands in classes.items():
            before = written.get(number, queueing.Commands(""))
            if number not in present:
                rest += commands
                continue
            if commands.queue != before.queue:
                resizes.append(commands.queue)
            if commands.rates != before.rates:
                rest.append(commands.rates)
                must_drain = True
        kernel.run_tc("".join(resizes))
        if must_drain:
            time.sleep(DRAIN_SECONDS)
        kernel.run_tc("".join(rest))
        self._written = classes
        return any(resizes + rest)
