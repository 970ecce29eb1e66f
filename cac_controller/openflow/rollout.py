"""Brings switches in line with the rules, each at its own pace, so that none waits for a slow one.

A path is installed from its last switch to its first, so no packet is sent where no flow awaits
it. The old path is removed afterwards.
"""

import asyncio
import math
import time
from contextlib import suppress

from cac_controller.openflow.rules import Rules, Wanted, owner_of
from cac_controller.openflow.switch import Switch

AUDIT_SECONDS = 5.0
AUDIT_RATE = 100
"""A switch with many flows is audited less often: so many flows a second, on average."""

DRAIN_SECONDS = 0.5
"""Packets that are under way get this long to leave an old path."""

RULES_AT_ONCE = 200


class Rollout:
    """An old path stays for up to `patience` seconds while its call's new one is incomplete."""

    def __init__(self, patience: float) -> None:
        self.switches: dict[int, Switch] = {}
        self._patience = patience
        self._rules: Rules | None = None
        self._wakers: dict[int, asyncio.Event] = {}

    def aim_at(self, rules: Rules) -> None:
        before, self._rules = self._rules, rules
        for id, waker in self._wakers.items():
            if before is None or before.get(id) != rules.get(id):
                waker.set()

    def _has(self, switch: int, cookie: int) -> bool:
        return switch in self.switches and cookie in self.switches[switch].flows

    def _is_ready(self, wanted: Wanted) -> bool:
        return all(self._has(*flow) for flow in wanted.after)

    def _unfinished(self, rules: Rules) -> set[int]:
        """Return the owners that lack a flow somewhere."""
        installed = {id: switch.flows.keys() for id, switch in self.switches.items()}
        return {
            owner_of(cookie)
            for id, wanted in rules.items()
            for cookie in wanted.keys() - installed.get(id, ())
        }

    async def serve(self, switch: Switch) -> None:
        """Keep one connected switch in line, until this is cancelled."""
        id, next_audit, ages = switch.session.id, -math.inf, _Ages()
        waker = self._wakers[id] = asyncio.Event()
        while True:
            waker.clear()
            if time.monotonic() >= next_audit:
                await switch.audit()
                next_audit = time.monotonic() + max(AUDIT_SECONDS, len(switch.flows) / AUDIT_RATE)
                self._wake_all()
            if self._rules is not None:
                await self._advance(switch, self._rules, ages)
            pause = DRAIN_SECONDS / 2 if switch.stale else next_audit - time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await waker.wait()

    def _wake_all(self) -> None:
        for waker in self._wakers.values():
            waker.set()

    async def _advance(self, switch: Switch, rules: Rules, ages: "_Ages") -> None:
        lacking = switch.sort_out(rules.get(switch.session.id, {}))
        unfinished = self._unfinished(rules) if switch.stale else set()
        await switch.remove(ages.ripe(switch, unfinished, self._patience))
        if ready := [each.rule for each in lacking if self._is_ready(each)]:
            await switch.add(ready[:RULES_AT_ONCE])
            self._wake_all()


class _Ages:
    """Since when each of a switch's flows has been stale, and since when it has been idle."""

    def __init__(self) -> None:
        self._since: dict[int, tuple[float, float]] = {}

    def ripe(self, switch: Switch, unfinished: set[int], patience: float) -> list[int]:
        now, before, self._since = time.monotonic(), self._since, {}
        for cookie in switch.stale:
            stale, idle = before.get(cookie, (now, now))
            is_needed = owner_of(cookie) in unfinished and now - stale < patience
            self._since[cookie] = stale, now if is_needed else idle
        return [cookie for cookie, (_, idle) in self._since.items() if now - idle >= DRAIN_SECONDS]
