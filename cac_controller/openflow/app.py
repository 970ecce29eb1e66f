"""The application: discovers links, reports them, and keeps switches in step with reservations."""

import logging
import queue
import threading
import time
from typing import Any, ClassVar, NamedTuple

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3
from os_ken.topology import event as topology

from cac_controller.client import CacError, Client
from cac_controller.model.network import Link
from cac_controller.openflow.follower import Follower
from cac_controller.openflow.rules import Port, link_id, link_ports, node_name, rules_for
from cac_controller.openflow.switch import Switch

log = logging.getLogger(__name__)

AUDIT_SECONDS = 5
UNSEEN_SECONDS = 15
"""A registered link that is not rediscovered this long after both its switches connect is down."""


class Options(NamedTuple):
    """Without a `capacity`, a link gets the speed that its ports report."""

    client: Client
    network: str
    capacity: int | None
    next_table: int | None


class Enforcer(OSKenApp):  # type: ignore[misc]
    """os-ken's handlers only take notes. One thread compares them with the controller's view and
    acts on the difference, so a restart of either side is nothing special."""

    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]

    def __init__(self, *args: Any, cac: Options, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._options, self._wake = cac, threading.Event()
        self._follower = Follower(cac.client, cac.network, self._wake.set)
        self._switches: dict[int, Switch] = {}
        self._is_up: dict[str, bool] = {}
        self._without_speed: set[str] = set()

    def start(self) -> None:
        super().start()
        for work in (self._follower.run, self._keep_reporting, self._keep_enforcing):
            threading.Thread(target=work, daemon=True).start()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _switch_changed(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == MAIN_DISPATCHER:
            self._switches[datapath.id] = Switch(datapath, self._options.next_table)
        elif (switch := self._switches.get(datapath.id)) and switch.datapath is datapath:
            del self._switches[datapath.id]
        self._wake.set()

    @set_ev_cls([topology.EventLinkAdd, topology.EventLinkDelete])  # type: ignore[untyped-decorator]
    def _link_changed(self, event: Any) -> None:
        one, other = ((end.dpid, end.port_no) for end in (event.link.src, event.link.dst))
        self._is_up[link_id(one, other)] = isinstance(event, topology.EventLinkAdd)

    @set_ev_cls(
        [ofp_event.EventOFPFlowStatsReply, ofp_event.EventOFPMeterConfigStatsReply], MAIN_DISPATCHER
    )  # type: ignore[untyped-decorator]
    def _switch_replied(self, event: Any) -> None:
        if switch := self._switches.get(event.msg.datapath.id):
            switch.replies.put(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _switch_refused(self, event: Any) -> None:
        error = event.msg
        log.error(
            "a switch refused a message",
            extra={"switch": node_name(error.datapath.id), "type": error.type, "code": error.code},
        )

    def _keep_enforcing(self) -> None:
        while True:
            self._wake.wait(1)
            self._wake.clear()
            if (view := self._follower.view) is None:
                continue
            trunks = {
                port
                for id in [*(link.id for link in view[0]), *list(self._is_up)]
                for port in link_ports(id) or ()
            }
            active = [record for _, record in sorted(view[1].items())]
            for id, switch in list(self._switches.items()):
                edge = [
                    n
                    for n in list(switch.datapath.ports)
                    if n <= ofproto_v1_3.OFPP_MAX and (id, n) not in trunks
                ]
                try:
                    if time.monotonic() - switch.audited_at > AUDIT_SECONDS:
                        switch.audit()
                    switch.enforce(rules_for(id, edge, active))
                except queue.Empty:
                    log.warning("a switch does not answer", extra={"switch": node_name(id)})
                except Exception:
                    log.exception(
                        "a switch could not be programmed", extra={"switch": node_name(id)}
                    )

    def _keep_reporting(self) -> None:
        while True:
            time.sleep(0.1)
            try:
                if (view := self._follower.view) is not None:
                    self._report(view[0])
            except CacError as error:
                log.warning("cannot report the topology", extra={"cause": str(error)})
                time.sleep(1)

    def _report(self, registered: tuple[Link, ...]) -> None:
        """Add new links, and mark known ones down or up. What an operator set on them stays."""
        client, network, is_up = self._options.client, self._options.network, dict(self._is_up)
        for link in registered:
            if link.id not in is_up and self._long_unseen(link.id):
                is_up[link.id] = False
        for down in (False, True):
            if ids := [
                link.id
                for link in registered
                if link.down != down and is_up.get(link.id) is (not down)
            ]:
                client.set_link_state(network, ids, down=down)
                log.info("links are down" if down else "links are up", extra={"links": ids})
        known = {link.id for link in registered}
        if new := [
            found for id in sorted(is_up.keys() - known) if is_up[id] and (found := self._link(id))
        ]:
            exists = network in client.list_networks()
            present = client.get_network(network).network.links if exists else ()
            client.register_topology(
                network, ({k.id: k for k in new} | {k.id: k for k in present}).values()
            )
            log.info("registered links", extra={"links": [link.id for link in new]})

    def _long_unseen(self, id: str) -> bool:
        ends = [self._switches.get(datapath) for datapath, _ in link_ports(id) or ()]
        return bool(ends) and all(
            end and time.monotonic() - end.connected_at > UNSEEN_SECONDS for end in ends
        )

    def _speed(self, port: Port) -> int:
        switch = self._switches.get(port[0])
        return 1000 * int(getattr(switch and switch.datapath.ports.get(port[1]), "curr_speed", 0))

    def _link(self, id: str) -> Link | None:
        ends = link_ports(id)
        if ends and (capacity := self._options.capacity or min(map(self._speed, ends))):
            return Link(node_name(ends[0][0]), node_name(ends[1][0]), capacity, id=id)
        if id not in self._without_speed:
            self._without_speed.add(id)
            log.warning(
                "a link reports no speed, so it is left out; pass --capacity", extra={"link": id}
            )
        return None
