"""Calls the methods, and uses the parameters, that release 2 added to the Python client."""

import random
from concurrent.futures import ThreadPoolExecutor

from circuits_2 import CIRCUITS
from ledger import wait_for
from methods import Noting, events_of
from triangle import BATCH, LINKS, T0, call, history

from cac_controller import Client, Link, Maintenance, Network, Place, TenantRules

NET, STOPPED = "circuits", "stopped"
HARD_BATCH_CALLS = 3000
"""So many that no solver proves its answer optimal before the batch is cancelled."""


def tour(address):
    client = Noting(Client(address))
    for part in (describe, admit, damage, ask, preview, cancel_batch):
        part(client)
    client.answers["get_call_history"] = [
        {"events": events_of(each.revisions), "truncated": each.truncated}
        for each in client.answers["get_call_history"]
    ]
    client.answers["watch_events"] = events_of(history(client.client, NET))
    client.close()
    return client.answers


def describe(client):
    client.get_caller()
    client.apply_network(NET, Network(LINKS), whole=True)  # release 2 logs an event for each part
    client.apply_network(NET, Network(places=(Place("a", 47.4, 8.5),)))
    client.revision(NET)
    before = client.client.revision(NET)
    spur = Link("c", "d", 10, id="spur", port_a="xe-0", port_b="xe-1", risk_groups=("lake",))
    client.set_links(NET, [spur, Link("d", "e", 10, id="spare")], expected_revision=before)
    client.set_links(NET, remove=["spur"], expected_revision=before)
    client.set_links(NET, remove=["spare"])
    client.set_places(NET, [Place("d", 46.2, 6.1)], remove=["a"])
    client.rename_node(NET, "d", "east")
    client.set_tenant_rules(NET, [TenantRules("acme", (), 50.0, 3600, 600, batches_only=True)])
    client.admit_call(NET, call("forbidden", 1, tenant="acme"))
    client.set_recovery(NET, enabled=False)
    client.set_recovery(NET, enabled=True)


def admit(client):
    for each in CIRCUITS:
        client.admit_call(NET, each)
    client.cancel_call(NET, "series", occurrence=T0 + 60)
    client.modify_call(NET, call("movable", 6), only=["alternatives.bandwidth_bps"])
    client.modify_call(NET, call("movable", 7), expected_revision=1)
    client.reroute_call(NET, "movable", avoid_links=["a-b"])


def damage(client):
    window = Maintenance("work", T0 + 20, T0 + 30, node="c", whole_node=True)
    client.set_maintenance(NET, [window], force=True)
    client.list_calls(NET)
    client.set_maintenance(NET, remove=["work"])
    client.set_link_state(NET, ["a-b"], down=True)
    client.get_overview(NET)
    client.set_link_state(NET, ["a-b"], down=False)
    client.set_link_state(NET, nodes=["east"], down=True, expected_duration="1h")


def ask(client):
    boundaries = [T0 + 50, T0 + 110]
    client.get_call_history(NET, "pinned")
    client.list_calls(NET, link="a-b", id_contains="p", newest_first=True)
    client.list_calls(NET, resource="link a-c from a")
    client.get_availability(NET, "a", "b", T0, T0 + 200, boundaries=boundaries)
    client.list_resources(NET, T0, T0 + 200, names=["link a-b from a"], boundaries=boundaries)
    client.set_admission_policy(NET, "congestion-pricing", price_batches=True)
    client.get_network(NET)


def preview(client):
    client.register_topology(STOPPED, LINKS)
    client.submit_calls(STOPPED, BATCH)
    client.preview_rejections(STOPPED, time_limit=20)


def cancel_batch(client):
    rng = random.Random(1)
    hard = [
        call(str(n), rng.randint(5, 60), start, start + rng.randint(10, 90), rng.uniform(1, 2))
        for n, start in enumerate(rng.choices(range(2000), k=HARD_BATCH_CALLS))
    ]
    client.submit_calls(STOPPED, hard)
    with ThreadPoolExecutor() as thread:
        thread.submit(client.commit_batch, STOPPED, time_limit=200)
        wait_for(lambda: list(client.client.list_batches(STOPPED)))
        client.cancel_batch(STOPPED, 1)
    client.list_batches(STOPPED, newest_first=True)
