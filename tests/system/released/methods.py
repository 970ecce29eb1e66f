"""Calls every method of release 1's Python client, and notes what each answers."""

from collections import defaultdict
from collections.abc import Iterator

from triangle import BATCH, LINKS, T0, alternative, call, history

from cac_controller import (
    CacError,
    Call,
    Client,
    Flexible,
    FlowMatch,
    Hose,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    Schedule,
    TrafficClass,
)

NET = "methods"
DAY = 86_400


class Noting:
    """Stands in for a client, and keeps each method's answers and refusals in order."""

    def __init__(self, client):
        self.client, self.answers = client, defaultdict(list)

    def __getattr__(self, method):
        def noted(*arguments, **options):
            try:
                answer = getattr(self.client, method)(*arguments, **options)
            except CacError as error:
                answer = {
                    "error": type(error).__name__,
                    "field": error.field,
                    "subjects": error.subjects,
                }
            self.answers[method].append(list(answer) if isinstance(answer, Iterator) else answer)

        return noted


def tour(address):
    client = Noting(Client(address))
    for part in (describe, commit, admit, ask, damage, be_refused, delete):
        part(client)
    client.answers["watch_events"] = events_of(history(client.client, NET))
    client.close()
    return client.answers


def events_of(revisions):
    """Return a flat list of events, since one write may be cut into any number of revisions."""
    return [
        {"revision": each.number, "time": each.time, "actor": each.actor, "event": event}
        for each in revisions
        for event in each.events
    ]


def describe(client):
    client.register_topology(NET, LINKS)
    client.set_hose_limits(NET, [Hose("a", 500, 400), Hose("c", 300, 300)])
    client.set_hose_limits(NET, remove=["c"])
    classes = [TrafficClass("outer", 10, 0.9), TrafficClass("voice", 46, limit=50)]
    client.set_traffic_classes(NET, classes, "russian-dolls")
    client.set_quotas(NET, [Quota("acme", 60)])
    client.set_maintenance(NET, [Maintenance("work", T0 + 500, T0 + 600, 10, node="a")])
    client.set_commit_schedule(NET, Schedule(at_pending=99, time_limit=5))
    client.get_network(NET)


def commit(client):
    client.submit_calls(NET, BATCH, request_id="submit")
    client.submit_calls(NET, BATCH, request_id="submit")
    client.commit_batch(NET, method="first-come", validate_only=True)
    client.commit_batch(NET, time_limit=20, seed=1, request_id="commit")
    client.get_batch(NET, 1)
    client.list_batches(NET)


def admit(client):
    rules, match = PathConstraints(("c",), ("a-c",), 2, 5000), FlowMatch("192.0.2.0/24", "", 17, 1)
    details = {"tenant": "acme", "traffic_class": "voice", "constraints": rules, "match": match}
    client.admit_call(NET, call("talk", 20, 20, 30, **details), hold="1h")
    client.confirm_call(NET, "talk", tenant="acme")
    client.modify_call(NET, call("talk", 45, 20, 40, **details))
    client.get_call(NET, "talk", tenant="acme")
    window = Flexible("a", "b", T0, latest_start=T0 + 10, bandwidth=90, duration=10, step=10)
    client.admit_call(NET, Call("flexible", flexible=(window,)))
    client.cancel_call(NET, "flexible")
    client.admit_call(NET, call("late", 50))
    client.set_admission_policy(NET, "congestion-pricing")
    for start in (100, 120, 140):  # one offer alone no longer sets the going rate
        client.admit_call(NET, call(f"dear-{start}", 50, start, start + 10, 1000.0))
    client.admit_call(NET, call("cheap", 45, 100, 110, 1.0))


def ask(client):
    client.get_availability(NET, "a", "b", T0, T0 + 50)
    client.get_availability(NET, "a", "b", T0, T0 + 50, traffic_class="voice", tenant="acme")
    client.find_earliest_start(NET, alternative(90))
    client.find_earliest_start(NET, alternative(90), latest_start=T0 + 5)
    client.list_resources(NET, T0, T0 + DAY)
    client.list_resources(NET, T0, T0 + DAY, resource="ingress a")
    client.list_calls(NET)
    client.list_calls(NET, state="rejected", batch=1, node="a", start=T0, end=T0 + 10)


def damage(client):
    outage = [Maintenance("splice", T0, T0 + 10, link="a-b")]
    client.set_maintenance(NET, outage)
    client.set_maintenance(NET, outage, validate_only=True)
    client.admit_call(NET, call("movable", 10, 200, 210, 500.0, ends="ac"))
    client.set_link_state(NET, ["a-c"], down=True)
    client.set_link_state(NET, ["a-c"], down=False)


def be_refused(client):
    client.get_call(NET, "nobody")
    client.admit_call(NET, call("big", 1))
    client.admit_call(NET, call("lost", 1, ends="az"))
    client.modify_call(NET, call("big", 101))


def delete(client):
    client.apply_network("spare", Network(LINKS[:1], (Hose("a", 1, 1),), quotas=(Quota("x", 1),)))
    client.list_networks()
    client.delete_network("spare", force=True)
    client.list_networks()
