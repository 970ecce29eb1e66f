"""The sweep drops old answers, but none whose request is still being carried out."""

from functools import partial

import pytest

from cac_controller.control.batches.commands.submit import enter_next_part
from cac_controller.control.records.commands import sweep
from cac_controller.v1 import network_service_pb2 as pb
from tests.control.steps import head, order, repair_now, states, stop_owed_work, unanswered
from tests.support.builders import NET, call, hoses, links

pytestmark = pytest.mark.postgres

YEAR = 365 * 86_400


def sweep_after_the_retention(service):
    service.now += service.settings.limits.retention + 1
    while order(service, sweep()):
        pass


def test_the_answer_to_a_failure_is_kept_while_its_repair_is_owed(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("cut", 60, YEAR, YEAR + 10))
    stop_owed_work(service)
    request = pb.SetLinkStateRequest(network=NET, links=["a-b"], down=True, request_id="once")
    fail = partial(service.networks.SetLinkState, request, timeout=60)
    with unanswered(fail, lambda: head(service).repairs) as waiting:
        sweep_after_the_retention(service)
        repair_now(service)
    assert [each.id for each in waiting.result().damage.calls] == ["cut"]
    assert fail() == waiting.result()


def test_the_answer_and_the_parts_of_a_submission_are_kept_while_it_is_owed(service, client):
    client.set_hose_limits(NET, hoses())
    stop_owed_work(service)
    calls = [call(f"c{n}", 1, YEAR, YEAR + 1) for n in range(1000)]
    submit = partial(client.submit_calls, NET, calls, request_id="once")
    with unanswered(submit, lambda: head(service).submissions) as waiting:
        sweep_after_the_retention(service)
        while head(service).submissions:
            order(service, enter_next_part())
    assert waiting.result() == 1 and len(states(client, state="pending")) == len(calls)


def test_an_answer_that_is_not_owed_goes_after_the_retention(service, client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("first", 1, YEAR, YEAR + 1), request_id="once")
    sweep_after_the_retention(service)
    assert client.admit_call(NET, call("second", 1, YEAR, YEAR + 1), request_id="once").reservation
