"""One switch's flows and meters: learns which of ours it has, and changes them."""

import itertools
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence

from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from cac_controller.openflow import flows
from cac_controller.openflow.entries import (
    COOKIE_MASK,
    COOKIE_TAG,
    Meter,
    Rule,
    Sides,
    Wanted,
    sides_of,
)
from cac_controller.openflow.session import PROTOCOL, Refused, Session
from cac_controller.openflow.wiring import node_name

log = logging.getLogger(__name__)

FIRST_METER = 100
"""Meters below this id are left to other applications."""


class Switch:
    """Our flows and meters on one switch. What is known of them outlasts the connection.

    `flows` maps each cookie that the switch has confirmed to its meter. A flow that is no longer
    wanted is `stale` until it is removed. Another may have replaced it, so it never counts again.

    `sides` has the ports and tags of every circuit's flow that may be on the switch: those of the
    last audit, and those that were due since, confirmed or not. It is complete once `is_read`.
    """

    def __init__(self, session: Session, next_table: int | None) -> None:
        self.session, self._next_table = session, next_table
        self.flows: dict[int, int | None] = {}
        self.stale: dict[int, int | None] = {}
        self.sides: dict[int, Sides] = {}
        self.is_read = False
        self._meters: dict[int, Meter | None] = {}
        self._tried: set[int] = set()  # since the last audit
        self._reported: set[tuple[str, object]] = set()

    def _report(self, what: str, rule: Rule | None, error: Refused) -> None:
        """Log a refusal, but only once for each message and call."""
        if (key := (what, rule and rule.call)) not in self._reported:
            self._reported.add(key)
            context = {"switch": node_name(self.session.id), "cause": str(error)}
            call = {"tenant": rule.call[0], "call": rule.call[1]} if rule else {}
            log.error(what, extra=context | call)

    async def audit(self) -> None:
        """Read what the switch really has. What it has refused so far is then tried again."""
        ask = self.session.ask
        await self.session.carry_out([flows.catch_probes()])
        try:
            ours = {"cookie": COOKIE_TAG, "cookie_mask": COOKIE_MASK}
            found = await ask(messages.OFPFlowStatsRequest(PROTOCOL, **ours))
            self.flows = {flow.cookie: _meter_of(flow.instructions) for flow in found}
            self.stale = {c: self.flows.pop(c) for c in self.stale if c in self.flows}
            self.sides = {each.cookie: s for each in found if (s := flows.sides_found(each))}
        except Refused as error:
            self._report("a switch does not list its flows", None, error)
            self.sides = {c: s for c, s in self.sides.items() if c in self.flows or c in self.stale}
        try:
            meters = await ask(messages.OFPMeterConfigStatsRequest(PROTOCOL, 0, of.OFPM_ALL))
            ids = {meter.meter_id for meter in meters if meter.meter_id >= FIRST_METER}
        except Refused as error:
            self._report("a switch does not list its meters", None, error)
            ids = self._meters_in_use()
        self._meters = {id: self._meters.get(id) for id in ids}
        self._tried.clear()
        self.is_read = True

    def _meters_in_use(self) -> set[int]:
        return {id for id in (*self.flows.values(), *self.stale.values()) if id}

    def compare_with(self, wanted: Mapping[int, Wanted]) -> list[Wanted]:
        """Mark unwanted flows as stale, and return the rules that lack their flow or meter."""
        for cookie in self.flows.keys() - wanted.keys():
            self.stale[cookie] = self.flows.pop(cookie)
        if self._reported:
            calls = {None, *(each.rule.call for each in wanted.values())}
            self._reported = {key for key in self._reported if key[1] in calls}
        lacking = []
        for cookie, each in wanted.items():
            if id := self.flows.get(cookie):
                self._meters[id] = each.rule.meter
            elif (cookie not in self.flows or each.rule.meter) and cookie not in self._tried:
                lacking.append(each)
                if each.rule.tags and cookie not in self.sides:
                    self.sides[cookie] = sides_of(each.rule)
        return lacking

    async def add(self, rules: Sequence[Rule]) -> None:
        """Install rules with their meters. One whose meter is refused gets its flow without."""
        self._tried.update(rule.cookie for rule in rules)
        ids = await self._meters_for(rules)
        metered = [(rule, ids.get(rule.meter) if rule.meter else None) for rule in rules]
        again = []
        for rule, id, error in await self._add_flows(metered):
            if id:
                self._report("a call cannot be policed", rule, error)
                again.append((rule, None))
            else:
                self._report("a switch refused a call's flow", rule, error)
        for rule, _, error in await self._add_flows(again):
            self._report("a switch refused a call's flow", rule, error)

    async def _meters_for(self, rules: Sequence[Rule]) -> dict[Meter, int]:
        """Add the meters that the rules lack, and return the id of each that the switch has."""
        ids = {meter: id for id, meter in self._meters.items() if meter}
        new = {rule.meter: rule for rule in rules if rule.meter and rule.meter not in ids}
        unused = (id for id in itertools.count(FIRST_METER) if id not in self._meters)
        asked = list(zip(new, unused, strict=False))
        errors = await self.session.carry_out(flows.add_meter(id, meter) for meter, id in asked)
        for (meter, id), error in zip(asked, errors, strict=True):
            if error is None:
                ids[meter], self._meters[id] = id, meter
            else:
                self._meters[id] = None  # to be removed, in case the id was taken
                self._report("a call cannot be policed", new[meter], error)
        return ids

    async def _add_flows(
        self, metered: Sequence[tuple[Rule, int | None]]
    ) -> list[tuple[Rule, int | None, Refused]]:
        """Install each rule's flow with its meter id, and return those that were refused."""
        changed = [(rule, id) for rule, id in metered if self.flows.get(rule.cookie, 0) != id]
        errors = await self.session.carry_out(
            flows.add_flow(rule, id, self._next_table) for rule, id in changed
        )
        refused = []
        for (rule, id), error in zip(changed, errors, strict=True):
            if error:
                refused.append((rule, id, error))
                continue
            self.flows[cookie := rule.cookie] = id
            self.stale.pop(cookie, None)
            if id or not rule.meter:
                self._tried.discard(cookie)
        return refused

    async def remove(self, cookies: Collection[int]) -> None:
        """Remove some stale flows, and the meters that no flow uses."""
        for cookie in cookies:
            del self.stale[cookie]
        unused = self._meters.keys() - self._meters_in_use()
        for id in unused:
            del self._meters[id]
        changes = [*map(flows.remove_flow, cookies), *map(flows.remove_meter, unused)]
        await self.session.carry_out(changes)  # the next audit finds what is left


def _meter_of(instructions: Iterable[object]) -> int | None:
    meters = (each for each in instructions if isinstance(each, messages.OFPInstructionMeter))
    return next((int(each.meter_id) for each in meters), None)
