"""Windows, failures and an operator's settings outlast a registration that is silent about them."""

import pytest
from msgspec.structs import replace

from cac_controller import Link, Maintenance, Network, PathConstraints, Quota, State
from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.control.networks.planning import dormant
from tests.control.steps import faults, states
from tests.support.builders import NET, T0, call, hoses, links

TRIANGLE = links("ab", "ac", "bc")
WORK = Maintenance("work", T0, T0 + 10, link="a-b")
DUCT = replace(TRIANGLE[0], latency_us=5000, risk_groups=("duct",))


def network_of(client):
    return client.get_network(NET).network


def link_of(client, id="a-b"):
    return next(link for link in network_of(client).links if link.id == id)


def would(preview):
    return [str(change) for change in preview.changes]


@pytest.fixture(autouse=True)
def triangle(client):
    client.register_topology(NET, TRIANGLE)


RETURNS = {
    "registered": lambda client: client.register_topology(NET, TRIANGLE),
    "without ids": lambda c: c.register_topology(NET, [replace(k, id="") for k in TRIANGLE]),
    "added": lambda client: client.set_links(NET, TRIANGLE[:1]),
}


@pytest.mark.postgres
@pytest.mark.parametrize("how", RETURNS)
def test_a_window_and_settings_apply_again_when_their_link_returns(service, client, how):
    client.set_maintenance(NET, [WORK]), client.set_links(NET, [DUCT])
    client.register_topology(NET, TRIANGLE[1:])
    assert network_of(client) == Network(TRIANGLE[1:])
    RETURNS[how](client := service.restart())
    assert (network_of(client).maintenance, link_of(client)) == ((WORK,), DUCT)
    assert client.admit_call(NET, call("x", 1)).reservation.path == tuple("acb")


def test_a_node_s_window_and_failure_apply_again_when_it_returns(client):
    work = replace(WORK, link="", node="c", whole_node=True)
    client.set_maintenance(NET, [work]), client.set_link_state(NET, nodes=["c"], down=True)
    client.set_link_state(NET, "a-c", down=False)
    before = network_of(client)
    client.register_topology(NET, TRIANGLE[:1])
    assert network_of(client) == Network(TRIANGLE[:1])
    client.register_topology(NET, TRIANGLE)
    assert network_of(client) == before


def test_a_short_outage_goes_on_while_its_link_is_away(service, client):
    service.at(0)
    client.set_link_state(NET, "a-b", down=True, expected_duration=100)
    client.register_topology(NET, TRIANGLE[1:])
    service.at(250)
    client.register_topology(NET, TRIANGLE)
    assert link_of(client).down_until == T0 + 400


DISCARDS = {
    "by name": lambda client: client.set_links(NET, remove=["a-b"]),
    "reset": lambda client: client.register_topology(NET, TRIANGLE[1:], reset=True),
    "whole": lambda client: client.apply_network(NET, Network(TRIANGLE[1:]), whole=True),
}


@pytest.mark.parametrize("dropped_first", [False, True])
@pytest.mark.parametrize("how", DISCARDS)
def test_all_that_is_kept_of_a_link_can_be_discarded(client, how, dropped_first):
    client.set_maintenance(NET, [WORK]), client.set_links(NET, [DUCT])
    client.set_link_state(NET, "a-b", down=True)
    if dropped_first:
        client.register_topology(NET, TRIANGLE[1:])
    DISCARDS[how](client)
    client.register_topology(NET, TRIANGLE)
    assert network_of(client) == Network(TRIANGLE)


def test_a_dormant_link_can_be_restored_and_its_window_removed_but_it_cannot_fail(client):
    client.set_maintenance(NET, [WORK]), client.set_link_state(NET, "a-b", down=True)
    client.register_topology(NET, TRIANGLE[1:])
    with pytest.raises(InvalidInput, match="no link 'a-b'"):
        client.set_link_state(NET, "a-b", down=True)
    client.set_link_state(NET, "a-b", down=False), client.set_maintenance(NET, remove=["work"])
    client.register_topology(NET, TRIANGLE)
    assert network_of(client) == Network(TRIANGLE)


def test_a_link_on_other_ports_does_not_get_a_dormant_one_s_window(client):
    first, second = (Link("a", "b", 100, port_a=port, port_b=port) for port in "12")
    client.register_topology(NET, [first]), client.set_maintenance(NET, [WORK])
    client.register_topology(NET, [second])
    assert network_of(client).maintenance == ()
    client.register_topology(NET, [second, first])
    assert link_of(client, network_of(client).maintenance[0].link).port_a == "1"


def test_a_dormant_link_follows_its_node_s_new_name_and_its_calls_its_new_id(service, client):
    pinned = PathConstraints(pinned_links=("a-b",))
    client.admit_call(NET, call("x", 1, 20, 30, constraints=pinned))
    client.set_maintenance(NET, [WORK]), client.register_topology(NET, TRIANGLE[1:], force=True)
    client.rename_node(NET, "a", "z")
    client.register_topology(NET, [*network_of(client).links, Link("z", "b", 100, id="new")])
    assert network_of(client).maintenance == (replace(WORK, link="new"),)
    assert client.get_call(NET, "x").reservation.links == ("new",)
    assert (states(client), faults(service)) == ({"x": State.RESERVED}, [])


def test_only_the_latest_dormant_links_are_kept(client, monkeypatch):
    monkeypatch.setattr(dormant, "MOST_DORMANT", 1)
    client.set_links(NET, [replace(link, latency_us=7) for link in TRIANGLE])
    for kept in (TRIANGLE[1:], TRIANGLE[2:], TRIANGLE):
        client.register_topology(NET, kept)
    assert [link.latency_us for link in network_of(client).links] == [0, 7, 7]


def test_settings_outlast_the_same_file_and_still_keep_a_backup_out_of_the_duct(client):
    client.set_links(NET, [DUCT, replace(TRIANGLE[1], risk_groups=("duct",))])
    assert would(client.register_topology(NET, TRIANGLE, validate_only=True)) == []
    client.register_topology(NET, network_of(client).links)  # as a client writes back what it read
    client.register_topology(NET, TRIANGLE)
    assert link_of(client) == DUCT
    protected = call("x", 1, constraints=PathConstraints(protection="risk"))
    assert client.admit_call(NET, protected).state is State.REJECTED


def test_a_registration_overwrites_the_field_that_it_states_and_then_owns_it(client):
    client.set_links(NET, [DUCT])
    stated = [replace(TRIANGLE[0], latency_us=1500), *TRIANGLE[1:]]
    preview = client.register_topology(NET, stated, validate_only=True)
    assert would(preview) == ["change link a-b: latency from 5 ms to 1.5 ms"]
    client.register_topology(NET, stated)
    assert link_of(client) == replace(DUCT, latency_us=1500)
    client.register_topology(NET, TRIANGLE)
    assert link_of(client) == replace(DUCT, latency_us=0)
    client.register_topology(NET, TRIANGLE, reset=True)
    assert link_of(client) == TRIANGLE[0]


def test_settings_do_not_confuse_parallel_links(client):
    slow, fast = Link("a", "b", 10), Link("a", "b", 40)
    client.register_topology(NET, [slow, fast], reset=True)
    client.set_links(NET, [replace(link_of(client, "a-b#2"), latency_us=9)])
    client.register_topology(NET, [fast, slow])
    assert [(k.capacity, k.latency_us) for k in network_of(client).links] == [(40, 9), (10, 0)]


def test_a_mask_sets_only_its_fields_and_makes_them_the_operator_s(client):
    client.register_topology(NET, [replace(DUCT, port_a="xe-0"), *TRIANGLE[1:]])
    given = Link("", "", 7, id="a-b", latency_us=5000)
    client.set_links(NET, [given], only=["latency", "port_a"])
    assert link_of(client) == DUCT
    client.register_topology(NET, TRIANGLE)
    assert link_of(client) == replace(DUCT, risk_groups=())


@pytest.mark.parametrize(
    ("link", "path", "field"),
    [
        (DUCT, "down", r"update_mask.paths\[0\]"),
        (replace(DUCT, id="new"), "latency", r"links\[0\].id"),
        (replace(DUCT, capacity=0), "capacity_bps", r"links\[0\].capacity"),
    ],
)
def test_a_faulty_masked_change_is_refused(client, link, path, field):
    with pytest.raises(InvalidInput, match=field):
        client.set_links(NET, [link], only=[path])


def test_a_dry_run_lists_what_would_go_change_and_come(client):
    client.set_maintenance(NET, [WORK])
    new = (replace(TRIANGLE[1], id="trunk"), *links(bc=2000, cd=1000))
    preview = client.apply_network(
        NET, Network(new, hoses("d"), quotas=(Quota("acme", 5),)), validate_only=True
    )
    assert [(each.part, each.name, each.field) for each in preview.changes] == [
        ("link", "a-b", ""),
        ("link", "trunk", "id"),
        ("link", "b-c", "capacity"),
        ("window", "work", "dormant"),
        ("link", "c-d", ""),
        ("hose", "d", ""),
        ("quota", "acme", ""),
    ]
    assert [line.split()[0] for line in would(preview)[1:5]] == [*["change"] * 3, "add"]
    assert network_of(client) == Network(TRIANGLE, maintenance=(WORK,))


@pytest.mark.parametrize("outage", ["failure", "window"])
def test_a_node_keeps_its_outage_while_it_has_a_dormant_link(client, outage):
    if outage == "failure":
        client.set_link_state(NET, nodes="a", down=True)
    else:
        client.set_maintenance(NET, [replace(WORK, link="", node="a", whole_node=True)])
    client.register_topology(NET, TRIANGLE[1:])
    client.set_links(NET, remove=["a-c"])
    client.register_topology(NET, TRIANGLE)
    assert client.admit_call(NET, call("x", 1)).state is State.REJECTED


@pytest.mark.parametrize("recovery", [False, True])
def test_a_dry_run_promises_a_backup_only_if_recovery_gives_it(client, recovery):
    client.set_recovery(NET, enabled=recovery)
    client.admit_call(NET, call("x", 1, constraints=PathConstraints(protection="link")))
    client.set_link_state(NET, "a-c", down=True)
    preview = client.set_link_state(NET, "a-c", down=False, validate_only=True)
    assert len(preview.calls) == recovery
    assert client.set_link_state(NET, "a-c", down=False) == preview


@pytest.mark.parametrize("stays", [(), (0,), (1,)])
@pytest.mark.parametrize("at_stake", ["failure", "setting"])
def test_unlike_parallel_links_keep_what_is_theirs_as_they_go_and_return(client, stays, at_stake):
    def found():
        parallel = (k for k in network_of(client).links if k.a == "x")
        return [(k.id, k.capacity, k.down or bool(k.risk_groups)) for k in parallel]

    pair, expected = [Link("x", "y", 9), Link("x", "y", 5)], [("x-y", 9, False), ("x-y#2", 5, True)]
    client.register_topology(NET, [*TRIANGLE, *pair])
    if at_stake == "failure":
        client.set_link_state(NET, "x-y#2", down=True)
    else:
        client.set_links(NET, [replace(DUCT, id="x-y#2")], only=["risk_groups"])
    for present in (stays, (), stays, (0, 1)):
        client.register_topology(NET, [*TRIANGLE, *(pair[n] for n in present)])
        assert found() == [expected[n] for n in present]


def test_a_dry_run_tells_what_is_kept_dormant_from_what_is_discarded(client):
    def heads(change, *arguments, **options):
        preview = change(NET, *arguments, validate_only=True, **options)
        return [line.split(":")[0] for line in would(preview)]

    client.set_maintenance(NET, [WORK]), client.set_links(NET, [DUCT])
    client.set_link_state(NET, "a-b", down=True)
    rest, discarded = TRIANGLE[1:], ["remove dormant window work", "remove dormant failure a-b"]
    kept = client.register_topology(NET, rest, validate_only=True)
    assert would(kept)[1:] == [
        "change window work: dormant from no to yes",
        "change failure a-b: dormant from no to yes",
    ]
    gone = heads(client.register_topology, rest, reset=True)
    assert gone == ["remove link a-b", "remove window work", "remove failure a-b"]
    client.register_topology(NET, rest)
    assert heads(client.set_maintenance, remove=["work"]) == discarded[:1]
    assert heads(client.set_link_state, "a-b", down=False) == discarded[1:]
    gone = heads(client.register_topology, rest, reset=True)
    assert gone == ["remove dormant link a-b", *discarded]
    back = heads(client.register_topology, TRIANGLE)
    assert back == ["add link a-b", "add window work", "add failure a-b"]


def test_a_dry_run_does_not_list_the_windows_that_are_over(service, client):
    client.set_maintenance(NET, [WORK])
    service.at(10)
    preview = client.set_quotas(NET, [Quota("acme", 5)], validate_only=True)
    assert [each.part for each in preview.changes] == ["quota"]


def test_a_dry_run_counts_the_changes_that_it_does_not_list(client):
    star = [Link("hub", str(n), 1) for n in range(1001)]
    preview = client.register_topology("new", star, validate_only=True)
    assert (len(preview.changes), preview.change_count) == (1000, 1001)


def test_a_file_of_several_parts_is_previewed_refused_and_made_as_a_whole(client):
    client.admit_call(NET, call("x", 60))
    file = Network(links("ac", "bc", ab=50), maintenance=(replace(WORK, link="a-c"),))
    preview = client.apply_network(NET, file, validate_only=True)
    assert (preview.moved, preview.displaced) == (0, 1)
    with pytest.raises(FailedPrecondition, match="without room"):
        client.apply_network(NET, file, allow_moves=True)
    assert network_of(client) == Network(TRIANGLE)
    assert client.apply_network(NET, file, preview_token=preview.preview_token) == preview


def test_one_part_of_a_file_may_make_the_room_that_another_takes(client):
    client.apply_network(NET, Network(hoses=hoses("a"))), client.admit_call(NET, call("x", 60))
    client.set_maintenance(NET, [replace(WORK, link="a-c")])
    damage = client.apply_network(NET, Network(TRIANGLE[1:]), whole=True, allow_moves=True)
    assert (damage.moved, damage.seconds_lost) == (1, 0)


@pytest.mark.parametrize("own", [{"metric": 7}, {"drained": True}, {"labels": (("k", "v"),)}])
def test_what_only_a_mask_clears_outlasts_a_links_absence(client, own):
    client.register_topology(NET, [replace(TRIANGLE[0], **own), *TRIANGLE[1:]])
    client.register_topology(NET, TRIANGLE[1:])
    client.register_topology(NET, TRIANGLE)
    assert {name: getattr(link_of(client), name) for name in own} == own
