"""The OpenFlow application: serves switches, probes their links, and keeps their rules current.

It only ever acts on the difference between the switches and the controller's view, so a restart of
either side is nothing special.
"""

import asyncio
import logging
import math
import ssl
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from cac_controller.client import Client
from cac_controller.client.following import Follower, View
from cac_controller.model.enforcing import next_change
from cac_controller.model.lifecycle import CallKey
from cac_controller.openflow import flows
from cac_controller.openflow.discovery import Discovery
from cac_controller.openflow.labels import Crossing, Labels
from cac_controller.openflow.reporting import Reporter
from cac_controller.openflow.rollout import AUDIT_SECONDS, Rollout
from cac_controller.openflow.rules import rules_for
from cac_controller.openflow.session import Refused, Session
from cac_controller.openflow.switch import Switch
from cac_controller.openflow.wiring import Cable, Wiring, node_name
from cac_controller.supervising import start_task, start_thread

log = logging.getLogger(__name__)

PROBE_SECONDS = 1.0
TICK_SECONDS = 0.1
GREETING_SECONDS = 30.0
SILENCE_SECONDS = 60.0
"""A connection on which nothing is answered for this long is closed, so that it can be renewed."""


class Options(NamedTuple):
    """What `cac openflow` was told.

    Without a `capacity`, a link gets the speed that its ports report.

    A switch may be away for `grace` seconds. A failure is reported for `expected_outage` seconds.
    """

    client: Client
    network: str
    capacity: int | None
    next_table: int | None
    grace: int
    expected_outage: int
    tls: ssl.SSLContext | None = None


class Application:
    """Joins discovery, reporting and the rollout of rules.

    All but the follower runs on one event loop.
    """

    def __init__(self, options: Options) -> None:
        self._options, self._wake = options, asyncio.Event()
        wake = partial(asyncio.get_running_loop().call_soon_threadsafe, self._wake.set)
        self._follower = Follower(options.client, options.network, wake)
        self._discovery, self._rollout = Discovery(options.grace), Rollout(options.grace)
        self._reporter = Reporter(options.client, options.network, options.expected_outage)
        self._sessions: dict[int, Session] = {}
        self._view, self._wiring = View(), Wiring()
        self._rules_made_for: tuple[View, dict[int, list[int]]] | None = None
        self._rules_hold_until = math.inf
        self._labels: dict[Crossing, int] = {}
        self._problems: dict[CallKey, str] = {}

    async def run(self) -> None:
        start_thread("follower", self._follower.run)
        await asyncio.gather(self._keep_probing(), self._keep_in_sync())

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one connection until it ends.

        Any error ends only this connection, which the switch then renews. Otherwise one switch's
        odd message could keep the application from all others.
        """
        session, peer = Session(reader, writer), writer.get_extra_info("peername")

        def who() -> object:
            return node_name(session.id) if session.id else peer and peer[0]

        try:
            if self._options.tls:
                await writer.start_tls(self._options.tls, ssl_handshake_timeout=GREETING_SECONDS)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.listen())
                await asyncio.wait_for(session.greet(), GREETING_SECONDS)
                await self._rollout.serve(self._register(session))
        except* (OSError, EOFError, Refused) as errors:
            error = errors.exceptions[0]
            cause = "it hung up" if isinstance(error, EOFError) else str(error) or "no answer"
            log.warning("a switch's connection ended", extra={"switch": who(), "cause": cause})
        except* Exception:
            log.exception("a switch's connection failed", extra={"switch": who()})
        finally:
            session.close()
            if self._sessions.get(session.id) is session:
                del self._sessions[session.id]

    def _register(self, session: Session) -> Switch:
        """Register a switch that has greeted us, and close any earlier session of it."""
        if earlier := self._sessions.get(id := session.id):
            earlier.close()
        self._sessions[id] = session
        session.packet_came = partial(self._take_packet, id)
        session.ports_changed = partial(self._note_ports, session)
        self._note_ports(session)
        switch = self._rollout.switches.setdefault(id, Switch(session, self._options.next_table))
        switch.session = session
        log.info("a switch connected", extra={"switch": node_name(id)})
        return switch

    def _take_packet(self, switch: int, port: int, frame: bytes) -> None:
        """Take in a probe. One that involves a customer's port is forged, or was relayed."""
        customers = self._wiring.ports
        if (source := flows.probed_from(frame)) and customers.keys().isdisjoint(
            {source, (switch, port)}
        ):
            self._discovery.hear(source, (switch, port))

    def _note_ports(self, session: Session) -> None:
        live = {number for number, port in session.ports.items() if port.is_live}
        self._discovery.note_ports(session.id, live, self._wiring.links)
        self._wake.set()

    async def _keep_probing(self) -> None:
        """Send rounds of probes for ever. A switch that is behind gets none until it catches up."""
        rounds: dict[Session, asyncio.Task[bool]] = {}
        while True:
            behind = {session: task for session, task in rounds.items() if not task.done()}
            probed = [session for session in self._sessions.values() if session not in behind]
            rounds = behind | {each: start_task("probing", _probe(each)) for each in probed}
            await asyncio.sleep(PROBE_SECONDS)
            answered = {each.id for each in probed if rounds[each].done() and rounds[each].result()}
            doubted = self._discovery.end_round(answered, self._wiring.links, time.monotonic())
            for id in doubted & self._sessions.keys():  # its table may have been wiped
                self._sessions[id].send(flows.catch_probes())

    async def _keep_in_sync(self) -> None:
        """Report links and ports and update the rules, after each change and tick, for ever."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_SECONDS):
                    await self._wake.wait()
            self._wake.clear()
            if (view := self._follower.view) is not None:
                if view.network is not self._view.network:
                    self._wiring = Wiring(view.network.links, view.network.ports)
                self._view, is_up = view, self._discovery.is_up
                self._reporter.report(is_up, self._wiring, view.revision, self._capacity)
                states = self._discovery.states_of(self._wiring.ports)
                self._reporter.report_ports(states, self._wiring)
                await self._update_rules(view)

    async def _update_rules(self, view: View) -> None:
        """Work out the rules again if the calls, the ports or the clock have changed them."""
        trunks = {
            port for cable in self._discovery.cables.union(self._wiring.links) for port in cable
        }
        edges = {
            id: [number for number in switch.session.ports if (id, number) not in trunks]
            for id, switch in self._rollout.switches.items()
            if switch.is_read
        }
        now, last = max(int(time.time()), view.time), self._rules_made_for
        if not last or last[0] is not view or last[1] != edges or now >= self._rules_hold_until:
            active = [view.active[key] for key in sorted(view.active)]
            self._rules_made_for, self._rules_hold_until = (view, edges), next_change(active, now)
            found = {id: dict(self._rollout.switches[id].sides) for id in edges}
            problems: dict[CallKey, str] = {}
            labels = await asyncio.to_thread(Labels, found, self._labels)
            rules = await asyncio.to_thread(
                rules_for, active, self._wiring, edges, now, labels, problems
            )
            self._rollout.set_rules(rules, edges.keys())
            self._labels = labels.given
            if labels.full:  # an audit may find that some have become free
                self._rules_hold_until = min(self._rules_hold_until, now + AUDIT_SECONDS)
            self._log_problems(problems)

    def _log_problems(self, problems: dict[CallKey, str]) -> None:
        """Log why each call cannot be installed, unless that was so the last time too."""
        for (tenant, id), cause in problems.items() - self._problems.items():
            context = {"tenant": tenant, "call": id, "cause": cause}
            log.error("a call cannot be installed", extra=context)
        self._problems = problems

    def _capacity(self, cable: Cable) -> int:
        """Return `--capacity`, or else the speed of a link's slower port."""
        ports = (self._rollout.switches[id].session.ports.get(number) for id, number in cable)
        return self._options.capacity or min(port.speed if port else 0 for port in ports)


async def _probe(session: Session) -> bool:
    """Send a probe from each live port. Return whether the switch has dealt with them."""
    for number, port in session.ports.items():
        if port.is_live:
            session.send(flows.probe((session.id, number), port.address))
    try:
        await asyncio.wait_for(session.barrier(), SILENCE_SECONDS)
    except (TimeoutError, Refused):
        session.close()
        return False
    return True
