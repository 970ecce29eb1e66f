"""A controller that runs for years: what it purges, what it lets go of, and what it looks up."""

import re
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

from cac_controller import Maintenance, Quota, State
from cac_controller.client import InvalidInput, NotFound
from cac_controller.control.state.timer_queue import TIDIED_PER_STEP
from cac_controller.ledger import tables
from tests.control.steps import faults, states
from tests.support.builders import NET, T0, call, hoses, links
from tests.support.service import Service

YEAR = 365 * 86_400


def rows(service):
    with service.running.controller.ledger.read() as reader:
        count = sa.select(sa.func.count())
        return {
            name: reader.connection.scalar(count.select_from(table))
            for name, table in tables.metadata.tables.items()
            if name not in ("probes", "leases")
        }


def commit_many(client, prefix, start):
    client.submit_calls(NET, [call(f"{prefix}{n}", 1, start, start + 10) for n in range(500)])
    client.commit_batch(NET)


@pytest.mark.postgres
def test_ended_calls_stay_by_default(service, client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("x", 1))
    service.at(10), service.at(19 * YEAR)
    assert states(client) == {"x": State.COMPLETED}


@pytest.mark.postgres
def test_ended_calls_and_their_batches_can_be_purged(database):
    with Service(database, keep_ended="30d") as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        commit_many(client, "old", 0), commit_many(client, "far", YEAR)
        client.cancel_call(NET, next(iter(states(client, batch=2, state="reserved"))))
        service.at(10), service.at(29 * 86_400)
        assert len(states(client)) == 1000
        service.at(31 * 86_400)
        assert list(states(client).values()) == [State.RESERVED] * 99 and faults(service) == []
        assert [batch.id for batch in client.list_batches(NET)] == [2]
        with pytest.raises(NotFound):
            client.get_batch(NET, 1)
        assert client.admit_call(NET, call("old0", 1, YEAR, YEAR + 1)).state is State.RESERVED
        assert service.metrics()["cac_calls_submitted_total", NET] == 1001


@pytest.mark.postgres
def test_a_deleted_or_refused_network_leaves_only_its_name(service, client):
    with pytest.raises(InvalidInput):
        client.register_topology("refused", links("aa"))
    client.register_topology("tried", links("ab"), validate_only=True)
    client.set_hose_limits(NET, hoses())
    commit_many(client, "c", 0)
    client.delete_network(NET, force=True)
    service.at(8 * 86_400)
    assert {name: count for name, count in rows(service).items() if count} == {"networks": 1}


def test_memory_follows_the_live_calls(service, client):
    client.set_hose_limits(NET, hoses())
    for number in range(3):
        some = [call(f"c{n}", 1, YEAR + n, YEAR + n + 1, tenant=f"t{number}") for n in range(600)]
        client.submit_calls(NET, some)
        client.commit_batch(NET)
        client.set_hose_limits(NET, hoses(capacity=number + 1))
        client.set_quotas(NET, [Quota(f"t{number}", 1)])
        client.set_maintenance(NET, [Maintenance("all", T0, T0 + 2 * YEAR, node="a")], force=True)
        client.set_recovery(NET, enabled=False)
        client.set_maintenance(NET, remove=["all"])
        client.set_recovery(NET, enabled=True)

    async def look():
        return await service.running.controller.runtime.read_state(NET, lambda state, _: state)

    state = service.run(look())
    assert not state.live and len(state.timers) <= TIDIED_PER_STEP
    assert not state.call_counts._tenants_states
    assert not (
        state.call_counts._tenants_alternatives
        or state.call_counts.pending_by_batch
        or state.submissions
    )
    assert not any(vars(state.waiting_calls).values())
    assert not state._journals and not service.running.controller.runtime._waiters


@contextmanager
def statements():
    """Collect what SQLAlchemy sends, as (statement, parameters)."""
    sent = []

    def note(connection, cursor, statement, parameters, *_):
        sent.append((statement, parameters))

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        yield sent
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)


def test_sweeps_and_a_tenants_lists_use_their_indexes(tmp_path):
    with Service(str(tmp_path / "cac.db"), keep_ended="1d") as service:
        service.client.set_hose_limits(NET, hoses())
        with statements() as sent:
            service.at(8 * 86_400)
            states(service.client, tenant="acme")
            states(service.client, tenant="acme", state="reserved", batch=1)
        with service.running.controller.ledger.read() as reader:
            explain = reader.connection.exec_driver_sql
            plans = [
                row.detail
                for statement, parameters in sent
                if re.match(r"(SELECT|DELETE).* (calls|requests)\b", statement, re.DOTALL)
                for row in explain(f"EXPLAIN QUERY PLAN {statement}", parameters)
            ]
    used = {match[1] for plan in plans if (match := re.search(r"INDEX (\w+)", plan))}
    assert used == {"requests_by_time", "calls_by_end", "calls_by_tenant"}
    assert not any(re.match("SCAN (calls|requests)", plan) for plan in plans)
