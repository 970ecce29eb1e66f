"""Adds network `circuits` to a ledger, with release 2's kinds of call and a failed link."""

from circuits_2 import CIRCUITS
from triangle import LINKS, T0

from cac_controller import Client, Maintenance, TenantRules

NET = "circuits"


def fill(address):
    with Client(address) as client:
        client.register_topology(NET, LINKS)
        client.set_tenant_rules(NET, [TenantRules("acme", max_hold=600)])
        for each in CIRCUITS:
            client.admit_call(NET, each)
        client.cancel_call(NET, "series", occurrence=T0 + 60)
        client.set_maintenance(NET, [Maintenance("work", T0 + 20, T0 + 30, link="a-c")], force=True)
        client.set_link_state(NET, ["a-b"], down=True)


def restore(address):
    with Client(address) as client:
        client.set_link_state(NET, ["a-b"], down=False)
        return {record.call.id: record for record in client.list_calls(NET)}
