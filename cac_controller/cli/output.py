"""Prints tables, summaries and progress for people, and JSON for scripts.

Users' text is never taken for markup.
"""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec

from cac_controller.model.calls import Call
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.outcomes import Outcome, Summary
from cac_controller.model.records import Affected, Damage, Effect, Preview
from cac_controller.model.reservation import Reservation
from cac_controller.model.times import format_interval
from cac_controller.model.units import format_duration, format_profit

ROWS = 20
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def warn(text: str) -> None:
    """Print a line on standard error, without control characters."""
    print(f"cac: {_CONTROL.sub('?', text)}", file=sys.stderr)


def print_json(value: Any) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    sys.stdout.buffer.flush()


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows under their headings. A column whose name ends in ">" is aligned right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold", show_header=any(columns))
    for name in columns:
        table.add_column(
            name.removesuffix(">"),
            justify="right" if name.endswith(">") else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    with console.capture() as captured:
        console.print(table)
    print(re.sub(r" +\n", "\n", captured.get()), end="")


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal's standard error. The function takes rich's `update` keywords."""
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda **changes: bar.update(task, **changes)


def print_summary(summary: Summary) -> None:
    gap = "optimal" if summary.optimal else f"at most {summary.gap:.2%} below the optimum"
    rows = [
        ("Profit", f"{format_profit(summary.profit)} ({gap})"),
        ("Upper bound", format_profit(summary.upper_bound)),
    ]
    if baseline := summary.first_come_profit:
        rows.append(
            (
                "First come",
                f"{format_profit(baseline)} (this decision earns "
                f"{summary.profit / baseline - 1:+.1%})",
            )
        )
    rows.append(
        ("Accepted", f"{summary.accepted:,} of {summary.accepted + summary.rejected:,} calls")
    )
    if summary.moved:
        rows.append(("Moved", f"{summary.moved:,} reservations; the profit is the net gain"))
    rows.append(("Method", f"{summary.algorithm}, {summary.seconds:.1f} s"))
    if summary.guarantee:
        rows.append(("Guarantee", f"within a factor of {summary.guarantee:.4g} in the worst case"))
    print_table(["", ""], rows + [("Note", note) for note in summary.notes])
    if summary.bottlenecks:
        print()
        worth = (
            (b.resource, format_interval(b.start, b.end), format_profit(b.worth_per_gbps))
            for b in summary.bottlenecks[:5]
        )
        print_table(["Bottleneck", "When", "Estimated worth of 1 Gbit/s more>"], worth)


def print_outcomes(
    calls: Sequence[Call], outcomes: Sequence[Outcome], labels: DisplayNames, hint: str
) -> None:
    """Print the first calls' decisions. The `hint` says how to see the rest."""
    rows = (
        (call.id, "accepted", outcome)
        if isinstance(outcome, Reservation)
        else (call.id, "rejected", labels.of_rejection(outcome))
        for call, outcome in zip(calls[:ROWS], outcomes, strict=False)
    )
    print_table(["Call", "Decision", "Reservation or reason"], rows)
    if len(calls) > ROWS:
        print(f"... and {len(calls) - ROWS:,} more; {hint}")


def print_damage(damage: Damage, done: str, *, dry_run: bool, as_json: bool) -> None:
    """Print the message `done`, and what a change to a network did to its reservations."""
    if as_json:
        print_json(msgspec.structs.asdict(damage) | {"dry_run": dry_run})
        return
    print("Dry run: nothing was changed." if dry_run else done)
    if isinstance(damage, Preview) and damage.preview_token:  # an older controller gives neither
        _print_changes(damage)
    if damage.calls or dry_run:
        counts = [f"{damage.moved:,} reservations moved", f"{damage.displaced:,} displaced"]
        for effect in (Effect.INTERRUPTED, Effect.RESTORED, Effect.REMARKED, Effect.UNPROTECTED):
            if count := getattr(damage, effect):
                counts.append(f"{count:,} {effect}")
        print(f"{', '.join(counts)}, profit lost {format_profit(damage.profit_lost)}.")
    for words, seconds in (("lost", damage.seconds_lost), ("restored", damage.seconds_restored)):
        if seconds:
            print(f"Reserved time {words}: {format_duration(seconds)}.")
    if damage.calls:
        print_table(["Call", "New path", ""], map(_affected_row, damage.calls[:ROWS]))
    if damage.preview_token:
        print(f"To accept this and no more, pass --preview-token {damage.preview_token}")


def _print_changes(preview: Preview) -> None:
    """Print what a dry run would change in the network."""
    print("It would:" if preview.changes else "The network would stay as it is.")
    for change in preview.changes[:ROWS]:
        print(f"  {change}")
    if preview.change_count > ROWS:
        more, listed = preview.change_count - ROWS, len(preview.changes)
        print(f"  ... and {more:,} more; --json lists {listed:,} changes")


def _affected_row(call: Affected) -> tuple[str, str, str]:
    remarks = (
        [str(call.effect)] if call.effect not in (None, Effect.MOVED, Effect.DISPLACED) else []
    )
    if call.seconds_lost:
        remarks.append(f"loses {format_duration(call.seconds_lost)}")
    without_path = "displaced" if call.alternative is None else "none"
    return call.id, " → ".join(call.path) or without_path, ", ".join(remarks)
