"""Prints calls, with their reservations or the reasons for their rejection."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

from cac_controller.cli.output import ROWS, print_json, print_table
from cac_controller.formats.decisions import record_json
from cac_controller.formats.facts import facts
from cac_controller.model.calls import format_rates
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.legs import Leg, backup_text
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.outcomes import Rejection
from cac_controller.model.times import format_interval, format_time
from cac_controller.model.units import format_profit

if TYPE_CHECKING:
    from cac_controller.client import Client


def _print_legs(legs: Sequence[Leg]) -> None:
    """Print a table of legs, with their rates if those differ."""
    rates = [format_rates(leg.bandwidth, leg.reverse_bandwidth) if leg.path else "" for leg in legs]
    headings = ["Leg", "Path", "Links", *(["Rate"] if len(set(rates) - {""}) > 1 else [])]
    rows = (
        (
            format_interval(leg.start, leg.end),
            (" → ".join(leg.path) or "no path") + backup_text(leg.backup_path),
            ", ".join(leg.links),
            rate,
        )[: len(headings)]
        for leg, rate in zip(legs, rates, strict=True)
    )
    print_table(headings, rows)


class Printer:
    """Prints one network's calls. It fetches the network only if it must name a link."""

    def __init__(self, client: "Client", network: str) -> None:
        self._client, self._network = client, network

    @cached_property
    def labels(self) -> DisplayNames:
        return DisplayNames(self._client.get_network(self._network).network)

    @contextmanager
    def naming_links(self) -> Iterator[None]:
        """Have a refusal show a link's direction as "link zrh → gva"."""
        try:
            yield
        except FailedPrecondition as error:
            cause = self.labels.in_sentence(error.cause)
            raise FailedPrecondition(cause, error.field, error.subjects) from None

    def _labelled(self, rejection: Rejection) -> Rejection:
        names_link = any("link " in obstacle.resource for obstacle in rejection.obstacles)
        return self.labels.of_rejection(rejection) if names_link else rejection

    def detail(self, record: CallRecord) -> str:
        """Return a call's rejection, its reservation or else its first alternative, in words."""
        if record.rejection:
            return str(self._labelled(record.rejection))
        return (
            str(record.reservation or record.call.alternatives[0])
            + "; unprotected" * record.unprotected
        )

    def print_line(self, record: CallRecord, as_json: bool) -> None:
        """Print a call and its state on one line."""
        if as_json:
            print_json(record_json(record))
            return
        until = f" until {format_time(record.hold_until)}" if record.state is State.HELD else ""
        print(f"{record.call.id} is {record.state}{until}: {self.detail(record)}")

    def print_whole(self, record: CallRecord, as_json: bool) -> None:
        """Print a call with its settings, alternatives, legs and occurrences."""
        self.print_line(record, as_json)
        if as_json:
            return
        print()
        print_table(["", ""], facts(record))
        obstacles = self._labelled(record.rejection).obstacles if record.rejection else ()
        verdicts = dict(enumerate(map(str, obstacles)))
        if record.reservation and not verdicts:
            verdicts[record.reservation.alternative] = "chosen"
        rows = (
            (one, format_profit(one.profit), verdicts.get(n, ""))
            for n, one in enumerate(record.call.alternatives)
        )
        print()
        print_table(["Alternative", "Profit>", ""], rows)
        if record.reservation and record.reservation.split:
            print()
            _print_legs(record.reservation.split)
        if record.reservation and (spans := record.reservation.occurrences):
            print()
            print_table(["Occurrence"], ([format_interval(*span)] for span in spans[:ROWS]))
            if len(spans) > ROWS:
                print(f"... and {len(spans) - ROWS:,} more; --json lists them all")
