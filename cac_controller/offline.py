"""Solving as a library, without a server."""

from collections.abc import Iterable, Mapping
from typing import Any

from cac_controller.formats.calls import call_in_file
from cac_controller.formats.networks import network_from
from cac_controller.formats.problem import Problem
from cac_controller.formats.reading import Reading
from cac_controller.model.calls import Call
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Network
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Decision


def solve(
    network: Network | Mapping[str, Any],
    calls: Iterable[Call | Mapping[str, Any]],
    *,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    target_gap: float = 0.0,
    work: float | None = None,
    epsilon: float = 0.01,
    lp_solver: str = "HiGHS",
) -> Decision:
    """Decide calls on an empty network. Both may be values, or mappings as in a problem file.

    The options are those of `cac solve`. Bad input raises InvalidInput, or for a repeated id
    AlreadyExists; both are a CacError. Ctrl-C returns the best decision so far.
    """
    from cac_controller.solver.api import solve_interruptibly

    if method not in list(Method):
        raise InvalidInput(f"must be one of {', '.join(Method)}, not {shown(method)}", "method")
    options = SolveOptions(Method(method), time_limit, seed, target_gap, work, epsilon, lp_solver)
    reading = Reading(has_flags=False)
    problem = Problem.checked(
        network if isinstance(network, Network) else network_from(dict(network), reading),
        each(
            "calls",
            calls,
            lambda call: call if isinstance(call, Call) else call_in_file(call, reading),
        ),
    )
    return solve_interruptibly(problem.network, problem.calls, options)
