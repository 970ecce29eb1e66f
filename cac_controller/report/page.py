"""Fills the report's template."""

import base64
import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template

from cac_controller.model.display_names import DisplayNames
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.network import Network
from cac_controller.model.outcomes import Summary
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_interval
from cac_controller.model.units import format_profit
from cac_controller.report import colours, heat, maps
from cac_controller.report.reasons import meaning_of
from cac_controller.report.usage import usage


def render(title: str, network: Network, records: Sequence[CallRecord], summary: Summary) -> str:
    """Return the page. The calls are embedded as data, and its script shows a hundred at a time."""
    resources, here = ResourceMap(network), files("cac_controller.report")
    used, script = usage(resources, records), here.joinpath("decisions.js").read_text("utf-8")
    labels, peaks = (
        DisplayNames(network),
        zip(resources.resources, used.share.max(axis=1), strict=True),
    )
    rows = [_row(record, labels) for record in records]
    return Template(here.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        verdict=escape(_verdict(summary)),
        since=escape(_changes_since(records)),
        during=format_interval(int(used.edges[0]), int(used.edges[-1]))
        if used.share.any()
        else "no time",
        reasons=_reasons(records),
        bars=_bars(summary),
        legend=colours.legend(),
        heat_rows=heat.HEAT_ROWS,
        heat_map=heat.heat_map(resources, used, labels),
        topology=maps.draw(network, maps.Loads.of(peaks)),
        most_nodes=maps.MOST_NODES,
        bottlenecks=_bottlenecks(labels.of_summary(summary)),
        data=json.dumps(rows, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _row(record: CallRecord, labels: DisplayNames) -> tuple[str, ...]:
    """Return a call's cells in the table: its id, state, profit and details."""
    booked = record.reservation
    alternative = record.call.alternatives[booked.alternative if booked else 0]
    detail = str(booked or alternative)
    if booked and len(booked.split) > 1:
        detail += ": " + "; ".join(map(str, booked.split))
    if record.rejection:
        since = "; accepted, and then left without room" if booked else ""
        detail += f"{since}: {labels.of_rejection(record.rejection)}"
    detail += "; unprotected" * record.unprotected
    return record.call.id, record.state, format_profit(alternative.profit), detail


def _verdict(summary: Summary) -> str:
    """Return the sentences that say how many calls were accepted, and how good that is."""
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


def _changes_since(records: Sequence[CallRecord]) -> str:
    """Say why the calls, as they now stand, may not add up to a stored decision."""
    changes = Counter(filter(None, map(_change_of, records)))
    if not changes:
        return ""
    listed = ", ".join(f"{count:,} {what}" for what, count in sorted(changes.items()))
    return f"Since the decision: {listed}. The profits are those of the decision."


def _change_of(record: CallRecord) -> str:
    """Return what has become of a call since the decision, or "" if nothing has."""
    if record.state in (State.DISPLACED, State.CANCELLED):
        return record.state if record.reservation else "withdrawn before it"
    return "with a gap" if record.reservation and record.rejection else ""


def _reasons(records: Sequence[CallRecord]) -> str:
    """Return table rows that count the rejected calls by reason.

    A displaced call has a reason too, but it was not rejected.
    """
    rejections = [r.rejection for r in records if r.state is State.REJECTED and r.rejection]
    rows = "".join(
        f'<tr><td>{reason.replace("_", " ")}</td><td class="number">{count:,}</td>'
        f"<td>{meaning_of(reason)}</td></tr>"
        for reason, count in Counter(each.reason for each in rejections).most_common()
    )
    return rows or '<tr><td colspan="3">No call was rejected.</td></tr>'


def _bars(summary: Summary) -> str:
    """Return the bars that compare the profit with first come and with the upper bound."""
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
    """Return table rows for the resources on which more capacity would earn most."""
    rows = "".join(
        f"<tr><td>{escape(b.resource)}</td><td>{format_interval(b.start, b.end)}</td><td "
        f'class="number">{format_profit(b.worth_per_gbps)}</td></tr>'
        for b in summary.bottlenecks[:10]
    )
    return rows or (
        '<tr><td colspan="3">No resource has a price: more capacity would earn nothing.</td></tr>'
    )
