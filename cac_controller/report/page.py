"""Fills the report's template."""

import base64
import hashlib
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template

from cac_controller.model.labels import Labels
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import Network
from cac_controller.model.outcomes import Summary
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_interval
from cac_controller.model.units import format_profit
from cac_controller.report import figures
from cac_controller.report.usage import usage


def render(title: str, network: Network, records: Sequence[CallRecord], summary: Summary) -> str:
    """Return the page. The calls are embedded as data, and its script shows a hundred at a time."""
    resources, here = ResourceMap(network), files("cac_controller.report")
    used, script = usage(resources, records), here.joinpath("decisions.js").read_text("utf-8")
    labels = Labels(network)
    rows = [_row(record, labels) for record in records]
    return Template(here.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        verdict=escape(_verdict(summary)),
        bars=_bars(summary),
        legend=figures.legend(),
        heat_rows=figures.HEAT_ROWS,
        heat_map=figures.heat_map(resources, used, labels),
        topology=figures.topology(resources, used),
        most_nodes=figures.MOST_NODES,
        bottlenecks=_bottlenecks(labels.of_summary(summary)),
        data=json.dumps(rows, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _row(record: CallRecord, labels: Labels) -> tuple[str, ...]:
    booked = record.reservation
    alternative = record.call.alternatives[booked.alternative if booked else 0]
    detail = str(booked or alternative)
    if record.rejection:
        detail = f"{alternative}: {labels.of_rejection(record.rejection)}"
    if booked and len(booked.split) > 1:
        detail += ": " + "; ".join(map(str, booked.split))
    detail += "; unprotected" * record.unprotected
    return record.call.id, record.state, format_profit(alternative.profit), detail


def _verdict(summary: Summary) -> str:
    short = f"It is at most {summary.gap:.2%} below the optimum."
    quality = "It is optimal." if summary.optimal else short
    counts = f"{summary.accepted:,} of {summary.accepted + summary.rejected:,} calls accepted"
    return " ".join(
        [
            f"{counts} by {summary.algorithm} in {summary.seconds:.1f} s.",
            quality,
            *(f"Note: {n}." for n in summary.notes),
        ]
    )


def _bars(summary: Summary) -> str:
    values = {
        "First come": summary.first_come_profit or 0.0,
        "This decision": summary.profit,
        "Upper bound": summary.upper_bound,
    }
    return "".join(
        f'<span>{name}</span><div><i style="width: {value / (summary.upper_bound or 1):.2%}">'
        f"</i></div><b>{format_profit(value)}</b>"
        for name, value in values.items()
    )


def _bottlenecks(summary: Summary) -> str:
    rows = "".join(
        f"<tr><td>{escape(b.resource)}</td><td>{format_interval(b.start, b.end)}</td><td "
        f'class="number">{format_profit(b.worth_per_gbps)}</td></tr>'
        for b in summary.bottlenecks[:10]
    )
    return rows or (
        '<tr><td colspan="3">No resource has a price: more capacity would earn nothing.</td></tr>'
    )
