"""Brings switches in line with the rules, each at its own pace, so that none waits for a slow one.

A path is installed from its last switch to its first, so no packet is sent where no flow awaits
it. The old path is removed afterwards.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

from cac_controller.openflow.entries import Rules, Side, Wanted, owner_of
from cac_controller.openflow.switch import Switch

AUDIT_SECONDS = 5.0
AUDIT_RATE = 100
"""A switch with many flows is audited less often: so many flows a second, on average."""

DRAIN_SECONDS = 0.5
"""Packets that are under way get this long to leave an old path."""

RULES_AT_ONCE = 200


class Rollout:
    """Installs the wanted rules on all switches, and removes the flows that are left over.

    An old path stays for up to `patience` seconds while its call's new one is incomplete.
    """

    def __init__(self, patience: float) -> None:
        self.switches: dict[int, Switch] = {}
        self._patience = patience
        self._rules: Rules = {}
        self._covered: Collection[int] = ()
        self._wakers: dict[int, asyncio.Event] = {}

    def set_rules(self, rules: Rules, covered: Collection[int]) -> None:
        """Set the rules that the switches should have, and wake those whose rules changed.

        Only the `covered` switches were read before the rules were made. Others are left alone.
        """
        before, self._rules = self._rules, rules
        was_covered, self._covered = self._covered, covered
        for id, waker in self._wakers.items():
            if id not in was_covered or before.get(id) != rules.get(id):
                waker.set()

    def _has(self, switch: int, cookie: int) -> bool:
        return switch in self.switches and cookie in self.switches[switch].flows

    def _is_ready(self, wanted: Wanted) -> bool:
        """Return whether the flows further along a rule's path are installed."""
        return all(self._has(*flow) for flow in wanted.after)

    def _unfinished(self, rules: Rules) -> set[int]:
        """Return the calls that lack a flow somewhere, each as `owner_of` its cookies."""
        installed = {id: switch.flows.keys() for id, switch in self.switches.items()}
        return {
            owner_of(cookie)
            for id, wanted in rules.items()
            for cookie in wanted.keys() - installed.get(id, ())
        }

    async def serve(self, switch: Switch) -> None:
        """Keep one connected switch in line, until this is cancelled."""
        id, next_audit, stale_flows = switch.session.id, -math.inf, _StaleFlows()
        waker = self._wakers[id] = asyncio.Event()
        while True:
            waker.clear()
            if time.monotonic() >= next_audit:
                await switch.audit()
                next_audit = time.monotonic() + max(AUDIT_SECONDS, len(switch.flows) / AUDIT_RATE)
                self._wake_all()
            if id in self._covered:
                await self._advance(switch, self._rules, stale_flows)
            pause = DRAIN_SECONDS / 2 if switch.stale else next_audit - time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await waker.wait()

    def _wake_all(self) -> None:
        for waker in self._wakers.values():
            waker.set()

    async def _advance(self, switch: Switch, rules: Rules, stale_flows: "_StaleFlows") -> None:
        """Remove the stale flows whose time has come, and add some of the rules that are ready."""
        lacking = switch.compare_with(wanted := rules.get(switch.session.id, {}))
        unfinished = self._unfinished(rules) if switch.stale else set()
        drained = stale_flows.removable(switch, unfinished, self._patience)
        await switch.remove({*drained, *_superseded(switch, wanted.keys())})
        if ready := [each.rule for each in lacking if self._is_ready(each)]:
            await switch.add(ready[:RULES_AT_ONCE])
            self._wake_all()


def _superseded(switch: Switch, wanted: Collection[int]) -> list[int]:
    """Return the stale flows on a port and tag that have gone to another call.

    They get no time to drain, since they would join two customers.
    """
    if not (stale := switch.stale.keys() & switch.sides.keys()):
        return []
    owners: dict[Side, set[int]] = defaultdict(set)
    for cookie in wanted:
        for side in switch.sides.get(cookie, ()):
            owners[side].add(owner_of(cookie))
    return [
        cookie
        for cookie in stale
        if any(s in owners and owner_of(cookie) not in owners[s] for s in switch.sides[cookie])
    ]


class _StaleFlows:
    """Tracks since when each stale flow of a switch has been stale, and no longer needed."""

    def __init__(self) -> None:
        self._since: dict[int, tuple[float, float]] = {}

    def removable(self, switch: Switch, unfinished: set[int], patience: float) -> list[int]:
        """Return the stale flows that no call needs any more, and that have had time to drain."""
        now, before, self._since = time.monotonic(), self._since, {}
        for cookie in switch.stale:
            stale, idle = before.get(cookie, (now, now))
            is_needed = owner_of(cookie) in unfinished and now - stale < patience
            self._since[cookie] = stale, now if is_needed else idle
        return [cookie for cookie, (_, idle) in self._since.items() if now - idle >= DRAIN_SECONDS]
