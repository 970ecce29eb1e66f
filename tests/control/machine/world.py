"""One sequence's server, with what the oracle knows of it and a transcript of its requests."""

from collections import Counter

from cac_controller.client import CacError
from tests.control.machine.oracle.facts import Facts
from tests.control.machine.oracle.lifecycle import Watcher, key_of
from tests.control.machine.oracle.plans import Plan, renamed
from tests.control.machine.oracle.room import Capacities, Room
from tests.control.machine.transcript import Transcript
from tests.support.builders import NET, T0

LONGEST_WAIT = 14
"""How far the clock may move in one sequence."""

HORIZON = 48
"""How many seconds the oracle looks at. Only what has no end reaches the last of them."""


class World:
    """The state of a sequence.

    facts: what was said about the network.
    has_ports, has_metrics: whether it has ports and labels, and metrics and draining.
    asked: each live call as its owner last asked for it.
    plans: the plan of each call that has a reservation and has not ended.
    history: for each call, its alternative, route and rates in each second that has passed.
    occurrences: those of a series that was changed after it began, by its key and alternative.
    used: for each call, its alternative at the last check, and each (link, second) that it has had.
    holds: each (port, tag, life) that was held at the last check.
    repaired: the calls that have had another plan.
    moments: what is down, and the plans after each report since the last other request or tick.
    situations: how often each situation of interest has come about.
    """

    def __init__(self, service, network, *, has_metrics=False):
        self.has_ports, self.has_metrics = bool(network.ports), has_metrics
        self.service, self.start, self.horizon = service, service.now, service.now + HORIZON
        self.facts, self.watcher = Facts(network), Watcher()
        self.asked, self.plans, self.history, self.occurrences = {}, {}, {}, {}
        self.repaired, self.moments, self.used, self.holds = set(), [], {}, set()
        self.is_priced = False
        self.transcript, self.situations = Transcript(self.start), Counter()
        self._capacities, self._planned = None, {}
        self.transcript.note("service.at(0)")
        self.send("register_topology", list(network.links), ports=list(network.ports))
        if network.hoses:
            self.send("set_hose_limits", list(network.hoses))
        self.send("set_traffic_classes", list(network.classes), network.pool_model)
        self.send("set_quotas", list(network.quotas))
        self.settle()

    now = property(lambda self: self.service.now)
    records = property(lambda self: self.watcher.records)

    def count(self, situation, times=1):
        self.situations[situation] += int(times)

    def send(self, method, *arguments, **options):
        """Call a method of the client on the network, and note that in the transcript."""
        self.transcript.request(method, arguments, options)
        if method != "set_link_state" and not options.get("validate_only"):
            self.moments.clear()
        try:
            return getattr(self.service.client, method)(NET, *arguments, **options)
        except CacError as error:
            self.transcript.remark(f"{type(error).__name__}: {error}")
            raise

    def tick(self, seconds):
        self.transcript.note(f"service.at({self.now + seconds - self.start})")
        self.moments.clear()
        for key, plan in self.plans.items():
            history = self.history.setdefault(key, {})
            for second, had in plan.past(self.now + seconds).items():
                history.setdefault(second, (plan.index, had))
        self.service.at(self.now + seconds - T0)
        self.facts.extend_outages(self.now)

    def restart(self):
        self.transcript.note("service.restart()")
        self.service.restart()

    def rename(self, names):
        """Have the oracle use the new names in {old: new}."""
        self.asked = {key: renamed(call, names) for key, call in self.asked.items()}
        for key, seconds in self.history.items():
            self.history[key] = {second: renamed(each, names) for second, each in seconds.items()}
        for key, (index, had) in self.used.items():
            self.used[key] = index, {renamed(each, names) for each in had}
        for key, record in self._planned.items():
            self.plans[key] = Plan(*renamed((record.call, record.reservation), names), self.horizon)
        self._planned = {}

    def settle(self):
        """Wait until nothing is owed, and read the new events. Return whether there were any."""

        def is_settled(status):
            is_due = status.next_timer is not None and status.next_timer <= self.now
            return not (is_due or status.head.repairs or status.head.freed)

        runtime = self.service.running.controller.runtime
        if not is_settled(runtime.status(NET)):
            self.service.run(runtime.until(NET, is_settled))
        if (last := runtime.status(NET).head.revision) == self.watcher.revision:
            return False
        for revision in self.service.client.watch_events(NET, self.watcher.revision):
            self.watcher.read(revision)
            if revision.number >= last:
                break
        live = {key: self.records[key] for key in self.records if key in self.watcher.live}
        self.asked = {key: call for key, call in self.asked.items() if key in live}
        booked = {key: record for key, record in live.items() if record.reservation}
        before, self.plans = self.plans, {}
        for key, record in booked.items():
            old = before.get(key)
            self.plans[key] = new = (
                old if record is self._planned.get(key) else self.plan_of(record)
            )
            if old and not new.routes.items() <= old.routes.items():
                self.repaired.add(key)
        self._planned = booked
        return True

    def plan_of(self, record):
        return Plan(record.call, record.reservation, self.horizon)

    def capacities(self, facts=None):
        """Return what the network can carry from now on, or could if the facts were others."""
        network, known = (facts or self.facts).network(self.now), self._capacities
        if not known or (known.network, known.now) != (network, self.now):
            self._capacities = Capacities(network, self.now, self.horizon)
        return self._capacities

    def room(self, but=None):
        """Return the room that is left, by all calls `but` one."""
        plans = [plan for plan in self.plans.values() if key_of(plan.call) != but]
        return Room(self.capacities(), plans, self.plans[but].tags if but in self.plans else None)
