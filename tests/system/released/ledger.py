"""Fills a ledger through a server, reads it back, and carries on from it.

Network `life` has a call in every state, `busy` a batch in mid-solve, and `priced` and `twin` the
same history of congestion pricing.
"""

import threading
import time
from contextlib import suppress

from triangle import BATCH, LINKS, T0, alternative, call, history

from cac_controller import (
    Alternative,
    CacError,
    Call,
    Client,
    FlowMatch,
    Hose,
    Link,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    Schedule,
    TrafficClass,
)

DAY = 86_400
SECONDS_TO_WAIT = 60
LIFE = Network(
    (*LINKS, Link("c", "d", 10)),
    (Hose("a", 500, 400),),
    (Maintenance("work", T0 + 500, T0 + 600, 10, link="a-b"),),
    (TrafficClass("outer", 10, 0.9), TrafficClass("voice", 46, limit=50)),
    "russian-dolls",
    (Quota("acme", 60),),
)
DETAILED = Call(
    "zürich ☎",
    (alternative(20, 20, 30, 2.5), alternative(5, 30, 40)),
    "acme",
    "voice",
    PathConstraints(("d",), ("c-d",), 3, 5000),
    FlowMatch("192.0.2.0/24", "198.51.100.0/24", 17, 1, 2),
)


def from_now(id, seconds):
    return Call(id, (Alternative.of("a", "b", 10, None, seconds),))


def wait_for(condition):
    deadline = time.monotonic() + SECONDS_TO_WAIT
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def fill(address):
    """Return the first answers to the requests that have ids."""
    with Client(address) as client:
        client.apply_network("life", LIFE)
        answers = requests(client)
        live(client)
        for network in ("priced", "twin"):
            learn_worth(client, network)
        client.register_topology("deleted", LINKS)
        client.delete_network("deleted")
        client.register_topology("busy", LINKS)
        client.submit_calls("busy", BATCH)
        wait_for(lambda: client.get_call("life", "completed").state == "completed")
        wait_for(lambda: client.get_call("life", "expired").state == "expired")
        return answers


def requests(client):
    """Two of these calls change later, so a first answer is not just the present state."""
    return {
        "submit": client.submit_calls("life", BATCH, request_id="submit"),
        "commit": client.commit_batch("life", time_limit=20, request_id="commit"),
        "admit": client.admit_call("life", call("cancelled", 5, 50, 60), request_id="admit"),
        "hold": client.admit_call("life", call("expired", 5, 50, 60), hold=1, request_id="hold"),
        "reject": client.admit_call("life", call("late", 50), request_id="reject"),
    }


def live(client):
    client.cancel_call("life", "cancelled")
    client.admit_call("life", from_now("completed", 2))
    client.admit_call("life", from_now("active", DAY))
    client.admit_call("life", call("held", 95, 70, 80), hold=DAY)
    client.admit_call("life", DETAILED)
    client.admit_call("life", call("displaced", 5, ends="cd"))
    client.set_link_state("life", ["c-d"], down=True)
    client.submit_calls("life", [call("pending", 50, 100, 110, 7.0)])
    # Neither timed trigger comes within hours.
    far_off = time.strftime("%H:%M", time.gmtime(time.time() - DAY / 2))
    client.set_commit_schedule("life", Schedule(T0, 99, far_off, "UTC", 5))


def learn_worth(client, network):
    client.register_topology(network, LINKS[:1])
    client.set_admission_policy(network, "congestion-pricing")
    for number, profit in enumerate((100.0, 400.0, 50.0)):
        client.admit_call(network, call(f"offer-{number}", 20, 0, 10, profit))


def commit_busy(client):
    return client.commit_batch("busy", time_limit=20, request_id="interrupted")


def begin_commit(address):
    """Close the batch of `busy` without waiting for it, and add a call to the next one."""

    def commit():
        with suppress(CacError):  # the client is closed before the answer comes
            commit_busy(client)

    with Client(address, retry_for=0) as client:
        threading.Thread(target=commit).start()
        wait_for(lambda: list(client.list_batches("busy")))
        return client.submit_calls("busy", [call("next", 1)])


def finish_commit(address):
    """Only wait at first: the server must take the batch up unasked."""
    with Client(address) as client:
        wait_for(lambda: client.get_batch("busy", 1).state != "solving")
        return commit_busy(client)


def read(address):
    with Client(address) as client:
        return {network: contents(client, network) for network in client.list_networks()}


def contents(client, network):
    return {
        "settings": client.get_network(network),
        "calls": {record.call.id: record for record in client.list_calls(network)},
        "batches": list(client.list_batches(network)),
        "events": history(client, network),
        "resources": list(client.list_resources(network, T0, T0 + DAY)),
    }


def retry(address):
    with Client(address) as client:
        return requests(client)


def offer(address, network):
    """The first price shows the learnt worth, and the second whether one offer moves it."""
    with Client(address) as client:
        return [client.admit_call(network, call(id, 20)).rejection for id in ("low", "low again")]


def carry_on(address):
    with Client(address) as client:
        return {
            "blocked": client.admit_call("life", call("blocked", 50, 70, 80)),
            "confirmed": client.confirm_call("life", "held"),
            "batch": client.commit_batch("life"),
        }
