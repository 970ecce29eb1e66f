"""`cac solve`: decide a problem offline."""

from pathlib import Path
from typing import Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.exports import Exports, saves_files
from cac_controller.cli.output import print_json, print_outcomes, print_summary, progress_bar
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.memory import collector_paused
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.resources import ResourceMap
from cac_controller.model.units import format_profit


@common.reads_files
@saves_files
def solve(
    exports: Exports,
    reading: Reading,
    problem: Annotated[
        Path | None, typer.Argument(help="A network and calls, in JSON, YAML or a workbook.")
    ] = None,
    network: Annotated[Path | None, typer.Option(help="A network, in any known format.")] = None,
    calls: Annotated[
        Path | None, typer.Option(help="Calls, in JSON, JSON Lines, YAML, CSV or a workbook.")
    ] = None,
    method: common.MethodFlag = Method.AUTO,
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    target_gap: common.TargetGap = 0.0,
    work: Annotated[
        float | None,
        typer.Option(help="Count about this many seconds of steps, so that a seed repeats."),
    ] = None,
    epsilon: common.Epsilon = 0.01,
    lp_solver: Annotated[
        str, typer.Option(help="The PuLP solver for paper and exact, such as CBC or GUROBI.")
    ] = "HiGHS",
    as_json: common.AsJson = False,
) -> None:
    """Decide a problem offline. Ctrl-C prints the best decision so far."""
    from cac_controller.formats import files
    from cac_controller.formats.decisions import decision_json

    limit = common.seconds("--time-limit", time_limit)
    try:
        options = SolveOptions(method, limit, seed, target_gap, work, epsilon, lp_solver)
    except InvalidInput as error:
        raise InvalidInput(error.cause, f"--{error.field.replace('_', '-')}") from None
    if problem and not network and not calls:
        topology, demand = files.read_problem(problem, reading)
    elif network and calls and not problem:
        topology = files.read_network(network, reading)
        common.show_notes(reading)
        demand = files.read_calls(calls, reading, CallRules(ResourceMap(topology)).checked_all)
    else:
        raise InvalidInput("give either a problem file, or both --network and --calls")
    common.show_notes(reading)

    from cac_controller.solver.api import solve_interruptibly

    with progress_bar("solving", 1.0) as update:

        def show(share: float, profit: float, bound: float) -> None:
            update(
                completed=share,
                description=f"profit {format_profit(profit)} of at most {format_profit(bound)}",
            )

        decision = solve_interruptibly(topology, demand, options, show)
    records = (
        CallRecord(call, State.PENDING).decided(outcome)
        for call, outcome in zip(demand, decision.outcomes, strict=True)
    )
    exports.save(
        f"Decision for {Path(problem or calls or '').name}",
        decision.summary,
        lambda: (topology, list(records)),
    )
    if as_json:
        with collector_paused():
            print_json(decision_json(demand, decision))
    else:
        labels = DisplayNames(topology)
        print_outcomes(
            demand, decision.outcomes, labels, "--json, --csv or --report lists them all"
        )
        print()
        print_summary(labels.of_summary(decision.summary))
