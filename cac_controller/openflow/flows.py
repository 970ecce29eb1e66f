"""The messages that add and remove flows and meters, and that carry probes."""

import math
import time
from functools import lru_cache
from typing import Any

from os_ken.lib.packet import ether_types, lldp
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages
from os_ken.topology.switches import LLDPPacket

from cac_controller.openflow.rules import Meter, Rule
from cac_controller.openflow.session import PROTOCOL
from cac_controller.openflow.wiring import Port

PRIORITY, PROBE_PRIORITY = 40_000, 0xFFFF
BURST_SECONDS, LEAST_BURST_KILOBITS = 0.1, 100
OVERTIME_SECONDS = 2
"""A flow times out by itself this long after its end, in case this application is gone."""

PROBE_LIFETIME_SECONDS = 120
LONGEST_PROBE_BYTES = 128
PROBES_CACHED = 2**16


def add_meter(id: int, meter: Meter) -> Any:
    rate = min(meter.kilobits, 2**32 - 1)
    band = messages.OFPMeterBandDrop(rate, max(int(rate * BURST_SECONDS), LEAST_BURST_KILOBITS))
    return messages.OFPMeterMod(PROTOCOL, of.OFPMC_ADD, of.OFPMF_KBPS | of.OFPMF_BURST, id, [band])


def remove_meter(id: int) -> Any:
    return messages.OFPMeterMod(PROTOCOL, of.OFPMC_DELETE, meter_id=id)


def add_flow(rule: Rule, meter_id: int | None, next_table: int | None) -> Any:
    instructions = [messages.OFPInstructionMeter(meter_id)] if meter_id else []
    if rule.out_port is None and next_table is not None:
        instructions.append(messages.OFPInstructionGotoTable(next_table))
    else:
        actions = [messages.OFPActionSetField(ip_dscp=rule.dscp)] if rule.meter else []
        actions.append(messages.OFPActionOutput(rule.out_port or of.OFPP_NORMAL))
        instructions.append(messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions))
    left = max(1, math.ceil(rule.end - time.time())) + OVERTIME_SECONDS
    return messages.OFPFlowMod(
        PROTOCOL,
        rule.cookie,
        priority=PRIORITY,
        hard_timeout=left if left < 2**16 else 0,
        match=messages.OFPMatch(**dict(rule.fields)),
        instructions=instructions,
    )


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
        PROTOCOL, priority=PROBE_PRIORITY, match=match, instructions=instructions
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
