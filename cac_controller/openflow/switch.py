"""One connected switch: learns which of our flows and meters it has, and corrects them."""

import itertools
import math
import queue
import time
from typing import Any

from cac_controller.openflow.rules import COOKIE_MASK, COOKIE_TAG, Meter, Rule

PRIORITY = 40_000
FIRST_METER = 100
"""Meters below this id are left to other applications."""

REPLY_SECONDS = 5


class Switch:
    """os-ken's thread fills `replies`. Everything else runs on the application's own."""

    def __init__(self, datapath: Any, next_table: int | None) -> None:
        self.datapath, self.connected_at, self.audited_at = datapath, time.monotonic(), -math.inf
        self.replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._of, self._make, self._next_table = (
            datapath.ofproto,
            datapath.ofproto_parser,
            next_table,
        )
        self._flows: dict[int, int | None] = {}  # cookie: meter id
        self._meters: set[int] = set()

    def _ask(self, request: Any) -> list[Any]:
        self._send(self._make.OFPBarrierRequest(self.datapath), request)
        body = []
        while True:
            if (reply := self.replies.get(timeout=REPLY_SECONDS)).xid == request.xid:
                body += reply.body
                if not reply.flags & self._of.OFPMPF_REPLY_MORE:
                    return body

    def _send(self, *messages: Any) -> None:
        for message in messages:
            self.datapath.send_msg(message)

    def audit(self) -> None:
        """Read what the switch really has. Raises queue.Empty if it does not answer."""
        flows = self._ask(
            self._make.OFPFlowStatsRequest(
                self.datapath, cookie=COOKIE_TAG, cookie_mask=COOKIE_MASK
            )
        )
        meters = self._ask(
            self._make.OFPMeterConfigStatsRequest(self.datapath, 0, self._of.OFPM_ALL)
        )
        self._flows = {
            flow.cookie: next(
                (i.meter_id for i in flow.instructions if hasattr(i, "meter_id")), None
            )
            for flow in flows
        }
        self._meters = {meter.meter_id for meter in meters if meter.meter_id >= FIRST_METER}
        self.audited_at = time.monotonic()

    def enforce(self, rules: list[Rule]) -> None:
        """Add what is missing before removing what is stale, so that traffic is not interrupted."""
        wanted = {rule.cookie: rule for rule in rules}
        ids = {
            rule.meter: self._flows[cookie]
            for cookie, rule in wanted.items()
            if cookie in self._flows
        }
        unused = (id for id in itertools.count(FIRST_METER) if id not in self._meters)
        for cookie, rule in wanted.items():
            if cookie not in self._flows:
                if rule.meter and rule.meter not in ids:
                    ids[rule.meter] = self._add_meter(next(unused), rule.meter)
                self._flows[cookie] = ids.get(rule.meter)
                self._add_flow(cookie, rule, ids.get(rule.meter))
        for cookie in self._flows.keys() - wanted.keys():
            del self._flows[cookie]
            anywhere = {
                "table_id": self._of.OFPTT_ALL,
                "out_port": self._of.OFPP_ANY,
                "out_group": self._of.OFPG_ANY,
            }
            self._send(
                self._make.OFPFlowMod(
                    self.datapath, cookie, 2**64 - 1, command=self._of.OFPFC_DELETE, **anywhere
                )
            )
        for id in self._meters - set(self._flows.values()):
            self._meters.remove(id)
            self._send(self._make.OFPMeterMod(self.datapath, self._of.OFPMC_DELETE, meter_id=id))

    def _add_meter(self, id: int, meter: Meter) -> int:
        """The burst is a tenth of a second's worth, and at least a few full packets."""
        rate = min(meter.kilobits, 2**32 - 1)
        band, flags = (
            self._make.OFPMeterBandDrop(rate, max(rate // 10, 100)),
            self._of.OFPMF_KBPS | self._of.OFPMF_BURST,
        )
        self._send(
            self._make.OFPMeterMod(self.datapath, self._of.OFPMC_ADD, flags, id, [band]),
            self._make.OFPBarrierRequest(self.datapath),
        )
        self._meters.add(id)
        return id

    def _add_flow(self, cookie: int, rule: Rule, meter_id: int | None) -> None:
        """The flow also times out by itself soon after its end, in case this application is
        gone."""
        make, onward = self._make, rule.out_port is None and self._next_table is not None
        actions = [make.OFPActionSetField(ip_dscp=rule.dscp)] if rule.meter else []
        actions += [] if onward else [make.OFPActionOutput(rule.out_port or self._of.OFPP_NORMAL)]
        instructions = [make.OFPInstructionMeter(meter_id)] if meter_id else []
        if onward:
            instructions.append(make.OFPInstructionGotoTable(self._next_table))
        else:
            instructions.append(make.OFPInstructionActions(self._of.OFPIT_APPLY_ACTIONS, actions))
        left = max(1, math.ceil(rule.end - time.time())) + 2
        self._send(
            make.OFPFlowMod(
                self.datapath,
                cookie,
                priority=PRIORITY,
                hard_timeout=left if left < 2**16 else 0,
                match=make.OFPMatch(**dict(rule.fields)),
                instructions=instructions,
            )
        )
