"""The flags that save a decision to files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from cac_controller.cli import common
from cac_controller.formats.export import write_csv
from cac_controller.formats.text import check_writable, write_text
from cac_controller.installation import require
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import Network
from cac_controller.model.outcomes import Summary
from cac_controller.model.times import times_in


class Exports(NamedTuple):
    """The files that --report and --csv name."""

    report: Path | None
    csv: Path | None

    def save(
        self,
        title: str,
        summary: Summary,
        fetch: Callable[[], tuple[Network, Sequence[CallRecord]]],
    ) -> None:
        """Write those files. `fetch` gives the network and its calls, and runs only if needed."""
        if not self.report and not self.csv:
            return
        network, records = fetch()
        with times_in(None):  # a file may travel, and scripts read it
            if self.csv:
                write_csv(self.csv, records)
            if self.report:
                from cac_controller.report.page import render

                write_text(self.report, render(title, network, records, summary))


def _exports(
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write a page that pictures the decision."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each call's decision as a table.")
    ] = None,
) -> Exports:
    if report:
        require("cac_controller.report", purpose="--report")  # before a batch is committed
    check_writable(report)
    check_writable(csv)
    return Exports(report, csv)


saves_files = common.with_flags("exports", _exports)
