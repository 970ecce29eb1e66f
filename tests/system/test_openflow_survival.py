"""`cac openflow` with a newer controller, and with a bug that kills one of its parts."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.builders import NET
from tests.support.newer import IN_ANSWERS, NewerServer
from tests.support.service import eventually
from tests.system.dying import dying, last_words
from tests.system.test_mock_switches import HOST, Plant


@pytest.fixture
def plant(service, tmp_path):
    with ExitStack() as stack:
        yield Plant(service, tmp_path / "log", stack)


def test_it_enforces_for_a_newer_controller_until_a_state_is_new(plant, service):
    newer = plant.stack.enter_context(NewerServer(service.address))
    newer.in_answers = IN_ANSWERS - {"cac_controller.v1.Call.state"}
    plant.service = SimpleNamespace(address=newer.address)
    process = plant.start()
    plant.admit()
    newer.in_answers = IN_ANSWERS
    plant.client.cancel_call(NET, "flow")
    eventually(lambda: plant.fabric.walk(*HOST) != [1, 2, 3])
    assert process.poll() is None


@pytest.mark.parametrize(
    ("function", "part"),
    [
        ("client.following.View.after", "follower"),
        ("openflow.flows.probe", "probing"),
        ("client.Client.set_link_state", "reporting"),
        ("openflow.app.rules_for", "main loop"),
    ],
)
def test_when_a_part_dies_it_exits_and_its_flows_stay(plant, tmp_path, function, part):
    process = plant.start("--grace", "1s", cac=dying(function, trigger := tmp_path / "die"))
    plant.admit()
    trigger.touch()
    plant.client.rename_node(NET, "s4", "spare")
    plant.fabric.switches[4].hang_up()
    assert process.wait(30) == 1
    assert last_words(plant.log) == (part, "KeyError: 'a bug'")
    assert plant.fabric.walk(*HOST) == [1, 2, 3]


def test_a_bug_on_one_connection_ends_only_that(plant, tmp_path):
    process = plant.start(cac=dying("openflow.switch.Switch.audit", trigger := tmp_path / "die"))
    trigger.touch()
    plant.fabric.add(5, 1, ()).connect()
    eventually(lambda: plant.logged("a switch's connection failed"))
    assert process.poll() is None
