"""`cac check-hoses`: whether the links can carry all that the hoses allow."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, connected
from cac_controller.cli.output import ROWS, print_json, print_table, progress_bar
from cac_controller.formats.reading import Reading, some
from cac_controller.model.checks import check_known
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import InvalidInput
from cac_controller.model.link_metrics import Metric
from cac_controller.model.network import Network
from cac_controller.model.units import format_rate

if TYPE_CHECKING:
    from cac_controller.client import Client
    from cac_controller.hoses.checking import Finding, Load, Verdict

FULLEST_SHOWN = 5


class RoutingFlag(StrEnum):
    SHORTEST = "shortest"
    BEST = "best"


@connected
@common.reads_files
def check_hoses(
    client: "Client",
    reading: Reading,
    file: Annotated[Path | None, typer.Argument(help="The network, in any known format.")] = None,
    network: Annotated[
        str | None, typer.Option(metavar="NAME", help="A controller's network, in place of a file.")
    ] = None,
    hoses: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the hoses from this file instead.")
    ] = None,
    failures: Annotated[
        bool, typer.Option("--failures", help="Also with each link, and each risk group, out.")
    ] = False,
    routing: Annotated[
        RoutingFlag, typer.Option(help="Equal-cost shortest paths, or the best fixed multipath.")
    ] = RoutingFlag.SHORTEST,
    metric: Annotated[
        Metric, typer.Option(help="What makes a path short. A link without a metric counts as 1.")
    ] = Metric.METRIC,
    as_json: AsJson = False,
) -> None:
    """Find each link's worst load over all traffic that the hoses allow. Exit 1 if too high."""
    from cac_controller.formats.files import read_network
    from cac_controller.hoses import checking

    if (file is None) == (network is None):
        raise InvalidInput("give either a FILE or --network")
    if routing is RoutingFlag.BEST and metric not in (Metric.METRIC, Metric.HOPS):
        raise InvalidInput("cannot go with --routing best", "--metric")
    checked = read_network(file, reading) if file else client.get_network(network or "").network
    if hoses:
        checked = _with_hoses(checked, read_network(hoses, reading))
    if down := [link.id for link in checked.links if link.down]:
        reading.note(f"these links are down, and are left out: {some(down)}")
    common.show_notes(reading)
    with progress_bar("checking", None) as update:
        verdict = _interruptibly(
            lambda: checking.check_hoses(
                checked,
                None if routing is RoutingFlag.BEST else metric,
                failures=failures,
                progress=lambda done, of: update(completed=done, total=of if of > 1 else None),
            )
        )
    if as_json:
        print_json(_verdict_json(verdict))
    else:
        _print_verdict(verdict, DisplayNames(checked))
    raise typer.Exit(0 if verdict.carries else 1)


def _interruptibly(work: Callable[[], "Verdict"]) -> "Verdict":
    """Run the work on a thread that Ctrl-C can abandon, because HiGHS does not return for it."""
    outcome: Future[Verdict] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


def _with_hoses(network: Network, other: Network) -> Network:
    """Return a network with the hoses of another, and without maintenance."""
    linked = {node for link in network.links for node in (link.a, link.b)}
    for hose in other.hoses:
        check_known(hose.node, linked, "node", "--hoses")
    return replace(network, hoses=other.hoses, maintenance=())


def _load_json(load: "Load", *, with_traffic: bool) -> dict[str, Any]:
    found = {
        "resource": load.resource,
        "capacity": load.capacity,
        "worst_load": round(load.load),
        "overflows": load.overflows,
    }
    traffic = [{"source": s, "destination": t, "bandwidth": rate} for s, t, rate in load.traffic]
    return found | ({"traffic": traffic} if with_traffic else {})


def _finding_json(finding: "Finding") -> dict[str, Any]:
    return {
        "carries": finding.carries,
        "factor": finding.factor,
        "links": [
            _load_json(load, with_traffic=place == 0 or (load.overflows and not finding.failed))
            for place, load in enumerate(finding.loads)
        ],
        "without_path": finding.apart,
    }


def _verdict_json(verdict: "Verdict") -> dict[str, Any]:
    keys = ("source", "destination", "resource", "share")
    return {
        "carries": verdict.carries,
        "factor": verdict.factor,
        "intact": _finding_json(verdict.intact),
        "failures": [
            {"failure": each.failure, "failed_links": each.failed} | _finding_json(each)
            for each in verdict.failures
        ],
        "routing": [dict(zip(keys, each, strict=True)) for each in verdict.routing],
    }


def _rounded_down(factor: float) -> float:
    """Round a factor down to four digits, so that hoses of that size do fit."""
    scale = 10.0 ** (3 - math.floor(math.log10(factor)))
    return math.floor(factor * scale * (1 + 1e-6)) / scale


def _advice(found: "Finding | Verdict") -> str:
    """Say how far all hoses could grow or must shrink. No factor helps a pair without a path."""
    if found.factor is None or (found.factor >= 1 and not found.carries):
        return ""
    factor = _rounded_down(found.factor)
    if not found.carries:
        return f" All hoses must shrink by a factor of {min(factor, 0.9999):g}."
    if factor == 1:
        return " The hoses are at their limit."
    return f" All hoses could grow by a factor of {factor:g}."


def _apart_text(finding: "Finding") -> str:
    """Say which pairs of nodes have no path."""
    pairs = [f"{source} → {destination}" for source, destination in finding.apart]
    return f"{len(pairs):,} pairs have no path: {some(pairs, 1)}"


def _print_verdict(verdict: "Verdict", labels: DisplayNames) -> None:
    intact = verdict.intact
    over = [load for load in intact.loads if load.overflows]
    if intact.carries:
        print(f"The links carry all that the hoses allow.{_advice(intact)}")
    elif over:
        print(f"{len(over):,} link directions could overflow.{_advice(intact)}")
    if intact.apart:
        print(f"{_apart_text(intact)}.")
    if intact.loads:
        shown = over[:ROWS] or intact.loads[:FULLEST_SHOWN]
        rows = (
            (
                labels.of(each.resource),
                format_rate(each.capacity),
                format_rate(each.load),
                f"{each.share:.0%}",
            )
            for each in shown
        )
        print()
        print_table(["Link", "Capacity>", "Worst load>", "Share>"], rows)
        _print_rest(len(over))
    if over:
        _print_traffic(over[0], labels)
    if verdict.failures:
        _print_failures(verdict, labels)


def _print_rest(count: int) -> None:
    """Say how many rows a table left out, if any."""
    if count > ROWS:
        print(f"... and {count - ROWS:,} more; --json lists them all")


def _print_traffic(load: "Load", labels: DisplayNames, opening: str = "This") -> None:
    print(f"\n{opening} traffic puts {format_rate(load.load)} on {labels.of(load.resource)}:\n")
    largest = sorted(load.traffic, key=lambda each: (-each[2], each))[:ROWS]
    print_table(["From", "To", "Rate>"], ((s, t, format_rate(rate)) for s, t, rate in largest))
    _print_rest(len(load.traffic))


def _is_worse(after: "Finding", intact: "Finding") -> bool:
    """Whether a failure leaves the links worse off than they are in the intact network."""
    is_fuller = (after.factor or math.inf) < (intact.factor or math.inf) * (1 - 1e-6)
    return intact.carries or is_fuller or len(after.apart) > len(intact.apart)


def _print_failures(verdict: "Verdict", labels: DisplayNames) -> None:
    failing = [each for each in verdict.failures if not each.carries]
    failing.sort(key=lambda each: (not each.apart, each.factor or 0))
    count = (
        f"{len(failing):,} of {len(verdict.failures):,}"
        if failing
        else f"none of {len(verdict.failures):,}"
    )
    print(f"\nThe links fall short after {count} failures.{_advice(verdict)}")
    failing = [each for each in failing if _is_worse(each, verdict.intact)]
    rows = (
        (
            each.failure,
            *(
                (labels.of(each.loads[0].resource), f"{each.loads[0].share:.0%}")
                if each.loads
                else ("", "")
            ),
            _apart_text(each) if each.apart else "",
        )
        for each in failing[:ROWS]
    )
    if failing:
        print("" if verdict.intact.carries else "These make it worse:\n")
        print_table(["Failure", "Fullest link", "Share>", ""], rows)
        _print_rest(len(failing))
    worst = min(failing, key=lambda each: each.factor or math.inf, default=None)
    if verdict.intact.carries and worst and worst.loads and worst.loads[0].overflows:
        _print_traffic(worst.loads[0], labels, f"Without {worst.failure}, this")
