"""The messages that add and remove flows and meters, and that carry probes."""

import math
import time
from functools import lru_cache
from typing import Any

from os_ken.lib.packet import ether_types, lldp
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages
from os_ken.topology.switches import LLDPPacket

from cac_controller.openflow.entries import (
    DROP,
    VLAN_PRESENT,
    Meter,
    Priority,
    Rule,
    Sides,
    vlan_vid,
)
from cac_controller.openflow.session import PROTOCOL
from cac_controller.openflow.wiring import Port

LEAST_BURST_KILOBITS = 100
OVERTIME_SECONDS = 2
"""A flow times out by itself this long after its end, in case this application is gone."""

PROBE_LIFETIME_SECONDS = 120
LONGEST_PROBE_BYTES = 128
PROBES_CACHED = 2**16


def add_meter(id: int, meter: Meter) -> Any:
    rate = min(meter.kilobits, 2**32 - 1)
    burst = max(int(rate * meter.burst_seconds), LEAST_BURST_KILOBITS)
    band = messages.OFPMeterBandDrop(rate, burst)
    return messages.OFPMeterMod(PROTOCOL, of.OFPMC_ADD, of.OFPMF_KBPS | of.OFPMF_BURST, id, [band])


def remove_meter(id: int) -> Any:
    return messages.OFPMeterMod(PROTOCOL, of.OFPMC_DELETE, meter_id=id)


def add_flow(rule: Rule, meter_id: int | None, next_table: int | None) -> Any:
    instructions = [messages.OFPInstructionMeter(meter_id)] if meter_id else []
    actions, is_handed_on = _rewrites(rule), rule.out_port is None and next_table is not None
    if rule.out_port != DROP and not is_handed_on:
        actions.append(messages.OFPActionOutput(rule.out_port or of.OFPP_NORMAL))
    if actions:
        instructions.append(messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions))
    if is_handed_on:
        instructions.append(messages.OFPInstructionGotoTable(next_table))
    left = max(1, math.ceil(rule.end - time.time())) + OVERTIME_SECONDS
    return messages.OFPFlowMod(
        PROTOCOL,
        rule.cookie,
        priority=rule.priority,
        hard_timeout=left if left < 2**16 else 0,
        match=messages.OFPMatch(**dict(rule.fields)),
        instructions=instructions,
    )


def _rewrites(rule: Rule) -> list[Any]:
    """Return the actions that change a frame's outer tag and, at an ingress, mark its class."""
    old, new = rule.tags or (0, 0)
    actions = []
    if rule.meter and "eth_type" in dict(rule.fields):
        actions.append(messages.OFPActionSetField(ip_dscp=rule.dscp))
    if old and not new:
        actions.append(messages.OFPActionPopVlan())
    if new and not old:
        actions.append(messages.OFPActionPushVlan(ether_types.ETH_TYPE_8021Q))
    if new:
        actions.append(messages.OFPActionSetField(vlan_vid=vlan_vid(new)))
    if new and rule.meter:
        actions.append(messages.OFPActionSetField(vlan_pcp=rule.dscp >> 3))
    return actions


def sides_found(flow: Any) -> Sides:
    """Return the ports and tags that a flow in a switch's listing joins, if it is a circuit's."""
    port, vid = flow.match.get("in_port"), flow.match.get("vlan_vid")
    if flow.priority != Priority.CIRCUIT or port is None or not isinstance(vid, int):
        return ()
    sides = [(port, tag := vid & ~VLAN_PRESENT)]
    for action in (action for each in flow.instructions for action in getattr(each, "actions", ())):
        if isinstance(action, messages.OFPActionPopVlan):
            tag = 0
        elif isinstance(action, messages.OFPActionSetField) and action.key == "vlan_vid":
            tag = action.value & ~VLAN_PRESENT
        elif isinstance(action, messages.OFPActionOutput) and action.port <= of.OFPP_MAX:
            sides.append((action.port, tag))
    return tuple(sides)


def remove_flow(cookie: int) -> Any:
    anywhere = {"table_id": of.OFPTT_ALL, "out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}
    return messages.OFPFlowMod(PROTOCOL, cookie, 2**64 - 1, command=of.OFPFC_DELETE, **anywhere)


def catch_probes() -> Any:
    """Return the flow that sends LLDP probes to this application."""
    match = messages.OFPMatch(
        eth_type=ether_types.ETH_TYPE_LLDP, eth_dst=lldp.LLDP_MAC_NEAREST_BRIDGE
    )
    hand_over = [messages.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)]
    instructions = [messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, hand_over)]
    return messages.OFPFlowMod(
        PROTOCOL, priority=Priority.PROBES, match=match, instructions=instructions
    )


@lru_cache(PROBES_CACHED)
def _frame(port: Port, address: str) -> bytes:
    return bytes(LLDPPacket.lldp_packet(*port, address, PROBE_LIFETIME_SECONDS))


def probe(port: Port, address: str) -> Any:
    """Return the message that sends an LLDP probe out of a port."""
    actions = [messages.OFPActionOutput(port[1])]
    frame = _frame(port, address)
    return messages.OFPPacketOut(PROTOCOL, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, actions, frame)


def probed_from(frame: bytes) -> Port | None:
    """Return the port that sent a frame, if it is a probe. Hosts can send anything."""
    is_lldp = int.from_bytes(frame[12:14]) == ether_types.ETH_TYPE_LLDP
    return _sender(frame) if is_lldp and len(frame) <= LONGEST_PROBE_BYTES else None


@lru_cache(PROBES_CACHED)
def _sender(frame: bytes) -> Port | None:
    try:
        switch, port = LLDPPacket.lldp_parse(frame)
    except Exception:  # os-ken raises many kinds on a frame that is not its own
        return None
    return switch, port
