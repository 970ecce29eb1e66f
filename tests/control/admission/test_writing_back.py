"""What a change leaves out of ports, tags and the owner's data is kept, unless a mask names it."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Flexible, Recurrence, State, TenantRules
from cac_controller.client import InvalidInput
from cac_controller.model.masks import mask_of, masked
from tests.support.builders import NET, T0, alternative, call
from tests.support.ports import admitted, between, circuit, drain, triangle

OWN = {"description": "to the lab", "labels": (("ticket", "7"),)}
STORED = circuit("x", "any", "9", **OWN)
FIRST, SECOND = between("5"), between("6", ends="a:q b:p")


def written(old, new, *paths):
    return masked(old, new, mask_of(paths))


@pytest.mark.parametrize("paths", [(), ("*",), ("alternatives",)])
def test_what_a_client_cannot_see_is_kept(paths):
    assert written(STORED, call("x", 7, 3, 9), *paths) == circuit(
        "x", "any", "9", 3, 9, rate=7, **OWN
    )


@pytest.mark.parametrize("paths", [(), ("flexible",)])
def test_a_flexible_request_keeps_the_ports_too(paths):
    request = Flexible("a", "b", T0, T0 + 5, bandwidth=1, duration=5)
    (kept,) = written(STORED, Call("x", flexible=(request,)), *paths).flexible
    assert kept == replace(
        request, ingress_port="p", egress_port="p", ingress_vlan="any", egress_vlan="9"
    )


def test_only_a_path_that_names_a_field_clears_it():
    bare = call("x", 1)
    assert written(STORED, bare, "labels") == replace(STORED, labels=())
    assert written(STORED, bare, "*", "description") == replace(STORED, description="")
    for whole in ((), ("*",), ("alternatives",)):
        one_port = written(STORED, bare, *whole, "alternatives.egress_port")
        assert one_port == circuit("x", "any", ends="a:p b:", **OWN)


@pytest.mark.parametrize("paths", [(), ("alternatives.destination",)])
def test_a_port_does_not_follow_its_end_to_another_node(paths):
    with pytest.raises(InvalidInput, match=r'destination: .* "alternatives.egress_port"'):
        written(STORED, call("x", 1, ends="ac"), *paths)


def test_a_port_that_is_stated_keeps_the_tag_that_is_not():
    moved = written(STORED, circuit("x", ends="a:q c:p"))
    assert moved == circuit("x", "any", "9", ends="a:q c:p", **OWN)


@pytest.mark.parametrize(
    ("old", "sent", "expected"),
    [
        ([FIRST, SECOND], [alternative(1)] * 2, [FIRST, SECOND]),
        (
            [FIRST, SECOND],
            [alternative(2)] * 2,
            [replace(one, bandwidth=2) for one in (FIRST, SECOND)],
        ),
        (
            [FIRST, between("6", "", 5)],
            [alternative(1, 5), alternative(1)],
            [between("6", "", 5), FIRST],
        ),
        ([FIRST, between("6", "", 5)], [alternative(2, 5)], [between("6", "", 5, rate=2)]),
        ([FIRST], [alternative(1), alternative(1, 5)], [FIRST, between("5", "", 5)]),
        ([FIRST], [FIRST, alternative(1, 5)], [FIRST, alternative(1, 5)]),
        ([FIRST, alternative(1)], [FIRST, alternative(1)], [FIRST, alternative(1)]),
        ([FIRST, alternative(1)], [alternative(1), FIRST], [alternative(1), FIRST]),
        ([FIRST, alternative(1)], [alternative(1)] * 2, [FIRST, alternative(1)]),
    ],
)
def test_each_alternative_keeps_its_own(old, sent, expected):
    assert list(written(Call("x", tuple(old)), Call("x", tuple(sent))).alternatives) == expected


@pytest.mark.parametrize("sent", [[alternative(1)], [alternative(2)], [alternative(1)] * 3])
def test_it_is_refused_if_it_cannot_be_told_whose_ports_to_keep(sent):
    with pytest.raises(InvalidInput, match=r"call.alternatives\[0\]: .* cannot be told"):
        written(Call("x", (FIRST, SECOND)), Call("x", tuple(sent)))


def stored(service):
    async def read():
        runtime = service.running.controller.runtime
        return await runtime.read_state(NET, lambda state, _: state.live["t", "x"])

    return service.run(read())


@pytest.mark.parametrize(
    "state", [State.PENDING, State.HELD, State.RESERVED, State.ACTIVE, State.DISPLACED]
)
def test_the_owners_data_changes_in_every_live_state_and_nothing_else_does(service, state):
    client = triangle(service.client)
    asked = circuit("x", "any", rate=90, tenant="t", recurrence=Recurrence("FREQ=DAILY;COUNT=2"))
    if state is State.PENDING:
        client.submit_calls(NET, [asked])
    else:
        client.admit_call(NET, asked, hold=5000 if state is State.HELD else None)
    client.set_link_state(NET, ["a-b", "a-c"][: 1 + (state is State.DISPLACED)], down=True)
    drain(client, "b-c")
    client.set_admission_policy(NET, "congestion-pricing")
    client.set_tenant_rules(NET, [TenantRules("t", max_profit=0.5, batches_only=True)])
    service.at(1 if state is State.ACTIVE else -1)
    before = stored(service)
    assert before.state is state and bool(before.previous_plans) == (state is not State.PENDING)
    client.modify_call(NET, Call("x", tenant="t", **OWN), only=["labels"])
    read = client.get_call(NET, "x", tenant="t").call
    client.modify_call(NET, replace(read, description=OWN["description"]))
    after = replace(stored(service), revision=before.revision, previous=before.previous)
    assert after == replace(before, call=replace(before.call, **OWN))


def test_the_owners_data_is_checked(client):
    admitted(triangle(client), "x")
    with pytest.raises(InvalidInput, match=r"call\.description"):
        client.modify_call(NET, Call("x", description="x" * 1025), only=["description"])
