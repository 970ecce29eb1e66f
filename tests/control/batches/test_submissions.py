"""A large submission takes many transactions, and is still all or nothing."""

from functools import partial

import pytest
import sqlalchemy as sa

from cac_controller import Call, Flexible, State
from cac_controller.client import AlreadyExists, Exhausted, InvalidInput
from cac_controller.control.admission.commands.admit import admit_call
from cac_controller.control.batches.commands.commit import close_batch
from cac_controller.control.batches.commands.submit import accept_submission, enter_next_part
from cac_controller.control.batches.workflows import submit
from cac_controller.control.runtime.command import Request
from cac_controller.ledger import tables
from cac_controller.model.callers import ANONYMOUS
from cac_controller.model.options import SolveOptions
from cac_controller.model.records import BatchState
from tests.control.steps import faults, head, order, states, stop_owed_work, unanswered
from tests.support.builders import NET, T0, alternative, call, hoses
from tests.support.service import Service, eventually

pytestmark = pytest.mark.postgres

MANY = [call(f"c{n}", 1, n, n + 1) for n in range(1000)]


def stored_parts(service):
    with service.running.controller.ledger.read() as reader:
        return reader.connection.scalar(sa.select(sa.func.count()).select_from(tables.parts))


def test_an_accepted_submission_keeps_its_ids_and_is_finished_after_a_restart(database):
    with Service(database, max_pending=1001) as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        stop_owed_work(service)
        submit = partial(client.submit_calls, NET, MANY, request_id="once")
        with unanswered(submit, lambda: head(service).submissions):
            order(service, enter_next_part())
            assert 0 < len(states(client)) < len(MANY) and faults(service) == []
            for attempt in (client.admit_call, lambda net, one: client.submit_calls(net, [one])):
                with pytest.raises(AlreadyExists):
                    attempt(NET, MANY[-1])
            with pytest.raises(Exhausted):
                client.submit_calls(NET, [call("x", 1), call("y", 1)])
            order(service, close_batch(SolveOptions()))
            client = service.restart()
        assert client.submit_calls(NET, MANY, request_id="once") == 1
        eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
        assert [r.call for r in client.list_calls(NET, batch=1, state="reserved")] == MANY
        assert stored_parts(service) == 0


def test_an_id_taken_while_the_parts_are_stored_refuses_them_all(service, client, monkeypatch):
    client.set_hose_limits(NET, hoses())
    accept = accept_submission

    def accept_after_a_rival(submission, *arguments):
        if submission:
            rival = admit_call(MANY[700], None, None)
            service.running.controller.runtime.execute(Request(NET, ANONYMOUS), rival)
        return accept(submission, *arguments)

    monkeypatch.setattr(submit, "accept_submission", accept_after_a_rival)
    with pytest.raises(AlreadyExists, match=r"calls\[700\].id"):
        client.submit_calls(NET, MANY)
    assert states(client) == {"c700": State.RESERVED} and stored_parts(service)
    service.at(3600)
    assert stored_parts(service) == 0


def flexible(id, tenant):
    hundred = Flexible("a", "b", T0, T0 + 99, bandwidth=1, duration=1, step=1)
    return Call(id, tenant=tenant, flexible=(hundred,))


def test_limits_count_alternatives_after_expansion(database):
    with Service(database, max_alternatives=30_001, max_alternatives_per_tenant=20_000) as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        with pytest.raises(Exhausted, match="tenant may have 20,000 alternatives"):
            client.submit_calls(NET, [flexible(f"f{n}", "red") for n in range(201)])
        client.submit_calls(NET, [flexible(f"f{n}", "red") for n in range(200)])
        with pytest.raises(Exhausted, match="tenant"):
            client.admit_call(NET, call("x", 1, tenant="red"))
        with pytest.raises(Exhausted, match="network may have 30,001 alternatives"):
            client.submit_calls(NET, [flexible(f"f{n}", "blue") for n in range(101)])
        client.submit_calls(NET, [flexible(f"f{n}", "blue") for n in range(100)])
        client.admit_call(NET, call("last", 1))
        with pytest.raises(Exhausted, match="network"):
            client.modify_call(NET, Call("last", (alternative(1), alternative(2))))
        client.cancel_call(NET, "f0", tenant="red")
        assert client.admit_call(NET, flexible("x", "red")).state is State.RESERVED


def test_standing_calls_have_limits_that_ended_ones_do_not_count_against(database):
    with Service(database, max_standing=3, max_standing_per_tenant=2) as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        client.admit_call(NET, call("x", 1, tenant="red"))
        client.submit_calls(NET, [call("y", 1, 20, 30, tenant="red")])
        client = service.restart()
        with pytest.raises(Exhausted, match="tenant may have 2 calls"):
            client.admit_call(NET, call("z", 1, tenant="red"))
        client.admit_call(NET, call("z", 1, tenant="blue"))
        with pytest.raises(Exhausted, match="network may have 3 calls"):
            client.submit_calls(NET, [call("more", 1)])
        service.at(10)
        assert client.admit_call(NET, call("z", 1, 20, 30, tenant="red")).reservation


def test_many_windows_in_one_call_are_refused(client):
    client.set_hose_limits(NET, hoses())
    with pytest.raises(InvalidInput, match="has 200 entries"):
        client.admit_call(NET, Call("x", flexible=flexible("", "").flexible * 100))
