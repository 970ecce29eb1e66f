"""`cac verify` finds what the code that books gets wrong, since it shares none of it."""

import pytest
from msgspec.structs import replace

from cac_controller import Network, Quota, TrafficClass
from cac_controller.capacity.room import Room
from cac_controller.control.admission.commands.intake import add_call
from cac_controller.control.runtime.command import Command
from cac_controller.model.lifecycle import Kind
from tests.capacity.rooms import RandomRoom
from tests.control.steps import faults, order
from tests.support import circuits
from tests.support.builders import NET, call, links


@pytest.mark.parametrize(
    ("fields", "overbooked"),
    [
        ({"tenant": "acme"}, "quota acme"),
        ({"traffic_class": "gold"}, "class gold on link a-b from a"),
    ],
)
def test_it_finds_a_resource_that_booking_forgot(service, client, monkeypatch, fields, overbooked):
    classes, quotas = (TrafficClass("gold", share=0.5),), (Quota("acme", 50),)
    client.apply_network(NET, Network(links("ab"), classes=classes, quotas=quotas))
    monkeypatch.setattr(Room, "book", lambda *_: None)
    client.admit_call(NET, call("first", 50, **fields))
    assert faults(service) == []
    client.admit_call(NET, call("second", 1, **fields))
    assert faults(service) == [
        f"net: {overbooked} is overbooked by 1 bit/s at 2035-01-01T00:00:00Z"
    ]


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_an_overload_just_when_the_oracle_does(service, client, seed):
    case, booked = RandomRoom(seed, calls=0, windows=2), []
    client.apply_network(NET, case.network)
    while circuits.feasible(case.network, booked):
        assert faults(service) == []
        asked = case.call()
        if places := list(circuits.placements(case.network, asked)):
            booked.append((asked, case.rng.choice(places)))
            order(service, booking(asked, booked[-1][1], f"c{len(booked)}"))
    assert (found := faults(service)) and all("is overbooked" in fault for fault in found)


def booking(asked, place, id):
    """Return a command that stores a reservation without checking it."""
    named = replace(asked, id=id)
    return Command(lambda edit: add_call(edit, named, Kind.RESERVED, reservation=place))
