"""Judges from probes and port states which links and ports are up. No I/O, and no clock."""

from collections.abc import Collection, Iterable

from cac_controller.openflow.wiring import Cable, Port, cable_of

MISSED_PROBES = 4
"""A link is down once so many probes in a row were lost in one of its directions."""


class Discovery:
    """Keeps `is_up`, the state of each link, from the LLDP probes that cross it.

    Probes go out in rounds. One counts as lost only if both switches answered in its round, so
    neither a lost connection, nor a busy switch, nor the number of ports fails a healthy link.

    `is_up` lacks the links of which nothing is known yet.
    """

    def __init__(self, grace: float) -> None:
        self._grace = grace
        self.is_up: dict[Cable, bool] = {}
        self._missed: dict[tuple[Port, Port], int] = {}
        self._heard: dict[tuple[Port, Port], bool] = {}  # since it was down; True in this round
        self._silent_since: dict[int, float] = {}
        self._away: set[int] = set()  # for longer than the grace period
        self._live: dict[int, Collection[int]] = {}

    @property
    def cables(self) -> set[Cable]:
        """The links that a probe has crossed, in either direction."""
        return self.is_up.keys() | {cable_of(*way) for way in self._heard}

    def hear(self, source: Port, destination: Port) -> None:
        """Note that a probe has crossed a link."""
        if source[0] == destination[0] or not all(map(self._is_live, (source, destination))):
            return
        self._heard[source, destination], self._missed[source, destination] = True, 0
        if (destination, source) in self._heard:
            self.is_up[cable_of(source, destination)] = True

    def _is_live(self, port: Port) -> bool:
        return port[1] in self._live.get(port[0], ())

    def states_of(self, ports: Iterable[Port]) -> dict[Port, bool]:
        """Return whether each of some customers' ports is up, if its switch has ever connected.

        A port is down if its switch says so, lacks it, or is away for longer than the grace period.
        """
        return {
            port: self._is_live(port) and port[0] not in self._away
            for port in ports
            if port[0] in self._live
        }

    def note_ports(self, switch: int, live: Collection[int], known: Iterable[Cable]) -> None:
        """Record which ports of a switch are live, and fail each link whose port is not."""
        self._live[switch] = live
        for cable in self.cables.union(known):
            if any(end[0] == switch and not self._is_live(end) for end in cable):
                self._fail(cable)

    def end_round(self, answered: Collection[int], known: Iterable[Cable], now: float) -> set[int]:
        """Count the probes that were lost. Return the switches that have begun to miss some."""
        self._silent_since |= dict.fromkeys(answered, now)
        self._away = {id for id, since in self._silent_since.items() if now - since > self._grace}
        doubted = set()
        for cable in self.cables.union(known):
            (one, _), (other, _) = cable
            if one in answered and other in answered:
                doubted |= self._count_losses(cable)
            elif self._is_abandoned(cable, now):
                self._fail(cable)
        self._heard = dict.fromkeys(self._heard, False)
        return doubted

    def _count_losses(self, cable: Cable) -> set[int]:
        """Count this round's lost probes on a link, and fail it after too many.

        Return the switches that missed a probe, but not yet too many.
        """
        lost = [way for way in (cable, cable[::-1]) if not self._heard.get(way)]
        for way in lost:
            self._missed[way] = self._missed.get(way, 0) + 1
            if self._missed[way] >= MISSED_PROBES:
                self._fail(cable)
        return {way[1][0] for way in lost if self._missed[way] < MISSED_PROBES}

    def _is_abandoned(self, cable: Cable, now: float) -> bool:
        """Return whether a switch of this link has been away for longer than the grace period.

        One that has never connected counts as away from when its neighbour connected.
        """
        if not any(switch in self._live for switch, _ in cable):
            return False
        first = min(self._silent_since.setdefault(switch, now) for switch, _ in cable)
        return now - first > self._grace

    def _fail(self, cable: Cable) -> None:
        self.is_up[cable] = False
        for way in (cable, cable[::-1]):
            self._heard.pop(way, None)
