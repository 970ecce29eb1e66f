"""Reads, checks and expands a submission's calls, and cuts them into parts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cac_controller.capacity.topology import Topology
from cac_controller.control.runtime.slices import sliced, weight_of
from cac_controller.control.state.call_counts import NO_CALLS, CallCounts, CallTotals
from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.ledger.values import Manifest, encode
from cac_controller.model.call_rules import CallRules, check_distinct
from cac_controller.model.calls import Call
from cac_controller.model.errors import CacError
from cac_controller.model.lifecycle import CallKey
from cac_controller.model.tenants import TenantRules


class SubmissionContext(NamedTuple):
    """What a submission is checked against."""

    topology: Topology
    call_counts: CallCounts
    now: int
    tenants: dict[str, TenantRules]


class Expansion(NamedTuple):
    """A checked submission: its calls' keys in order, and its encoded manifest and parts.

    The manifest is `parts[0]`.
    """

    keys: list[CallKey]
    parts: list[bytes]


def expand_submission(
    read: Callable[[], Sequence[Call]], context: SubmissionContext, limits: OperatorLimits
) -> Expansion:
    """Check and expand the calls that `read` returns, and encode them in parts of one slice each.

    Raises as soon as the calls so far are past one of the operator's limits.
    """
    calls = read()
    rules = CallRules(
        context.topology.resources, context.now, limits.horizon, tenants=context.tenants
    )

    def checked(index: int, call: Call) -> Call:
        try:
            return rules.checked(call)
        except CacError as error:
            raise error.within(f"calls[{index}]") from None

    parts, loads, added = [], [], dict[str, CallTotals]()
    for part in sliced((checked(*each) for each in enumerate(calls)), weight_of):
        counts: dict[str, tuple[int, int]] = {}
        for call in part:
            count, alternatives = counts.get(call.tenant, (0, 0))
            counts[call.tenant] = count + 1, alternatives + call.size
        for tenant, (count, alternatives) in counts.items():
            added[tenant] = added.get(tenant, NO_CALLS).plus(CallTotals(count, count, alternatives))
        context.call_counts.check({tenant: added[tenant] for tenant in counts}, limits, "calls")
        parts.append(encode(part))
        loads.append(counts)
    check_distinct(calls)
    keys = [(call.tenant, call.id) for call in calls]
    return Expansion(keys, [encode(Manifest(frozenset(keys), loads)), *parts])
