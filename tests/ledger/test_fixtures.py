"""Opens the ledgers that released code wrote. The server is used only through the public client."""

import json
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from msgspec import to_builtins

from cac_controller import State
from cac_controller.control.verify import verify
from cac_controller.ledger.copying import copy_ledger
from cac_controller.ledger.database import FORMATS, Ledger
from tests.fixtures import scenario
from tests.fixtures.scenario import CLOCK, OWED_CALLS, OWING
from tests.support.builders import NET, T0
from tests.support.compatibility import assert_kept
from tests.support.release import COMMITS
from tests.support.service import CAC, Service, eventually

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = sorted(path.stem for path in FIXTURES.glob("ledger-*.sqlite"))

EARLY = ["ledger-1", "ledger-2"]
"""These hold fewer kinds of call, and their answers were saved by position. ledger-2 was written
before release 2 had circuits."""

every_full_fixture = pytest.mark.parametrize("name", [name for name in NAMES if name not in EARLY])


@pytest.fixture
def open_fixture(tmp_path, database):
    """Serve a copy of a fixture at the time when it was saved, and verify it afterwards."""

    @contextmanager
    def opened(name, **options):
        copy = shutil.copy(FIXTURES / f"{name}.sqlite", str(tmp_path / "old.db"))
        with closing(Ledger(copy)) as old, closing(Ledger(database)) as new:
            copy_ledger(old, new)
        service = Service(database, **options)
        service.now = CLOCK
        with service:
            yield service
        with closing(Ledger(database, writable=False)) as ledger:
            assert verify(ledger).faults == []

    return opened


@pytest.fixture
def service(open_fixture, name):
    with open_fixture(name) as running:
        yield running


def saved_answers(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def plan(client, id, network=NET):
    """Return a call's state and its legs, as (start, end, path) with a path like "acb"."""
    record = client.get_call(network, id)
    legs = record.reservation.legs
    return record.state, [(leg.start - T0, leg.end - T0, "".join(leg.path)) for leg in legs]


def contains(found, expected):
    """Return whether all that is expected is there. Later releases may append fields."""
    if isinstance(expected, dict):
        return all(contains(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) >= len(expected) and all(map(contains, found, expected))
    return found == expected


def test_every_release_has_a_fixture_in_a_known_format():
    formats = {name.split("-")[1] for name in NAMES}
    assert {str(release) for release in COMMITS} <= formats <= set(FORMATS)


@pytest.mark.parametrize("name", EARLY)
def test_an_early_ledger_opens_whole(service, client, name):
    found = {
        "retried": scenario.admit_running_call(client),
        "network": client.get_network(NET),
        "calls": list(client.list_calls(NET)),
        "batches": list(client.list_batches(NET)),
        "events": service.revisions(),
        "free": client.get_availability(NET, "a", "b"),
    }
    assert contains(json.loads(json.dumps(to_builtins(found))), saved_answers(name))


def test_calls_that_had_ended_in_format_1_can_be_purged_from_the_migration_on(open_fixture):
    with open_fixture("ledger-1", keep_ended=1) as service:
        service.at(CLOCK - T0 + 1)
        before = {record.call.id for record in service.client.list_calls(NET)}
        service.at(CLOCK - T0 + 2)
        after = {record.call.id for record in service.client.list_calls(NET)}
    assert before - after == {"outbid", "done", "lapsed", "cut", "gone"}


@every_full_fixture
def test_everything_reads_as_the_release_read_it(service, client, database, name):
    saved = saved_answers(name)
    assert {record["state"] for record in saved["contents"]["calls"].values()} == set(State)
    found = scenario.read(service)
    assert_kept(saved["contents"], found)
    assert list(found["calls"]) == list(saved["contents"]["calls"])
    assert_kept(saved["next offer"], scenario.by_name(scenario.offer_too_little(client)))
    subprocess.run([*CAC, "verify", "--database", database], check=True)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "ledger-1"])
def test_an_owed_batch_and_submission_are_finished(client):
    eventually(lambda: client.get_batch(OWING, 1).state == "committed")
    eventually(lambda: len(list(client.list_calls(OWING, state="pending"))) == OWED_CALLS)
    paths = [record.reservation.path for record in client.list_calls(OWING, batch=1)]
    assert paths == [tuple("acb")] * 2 and client.get_batch(OWING, 1).summary.profit == 2


@every_full_fixture
def test_an_owed_repair_is_finished(client, name):
    unrepaired = {id: ["a-b"] for id in ("running", "protected", "pinned", "first")}
    assert saved_answers(name)["unrepaired"] == unrepaired
    eventually(lambda: client.get_batch(OWING, 1).state == "committed")  # it waits for the repair
    assert {id: plan(client, id, OWING) for id in unrepaired} == {
        "running": ("active", [(5, 50, "acb")]),
        "protected": ("active", [(5, 50, "acb")]),
        "pinned": ("displaced", [(5, 50, "")]),
        "first": ("reserved", [(10, 20, "acb")]),
    }
    assert client.get_call(OWING, "protected").unprotected
    client.set_link_state(OWING, ["a-b"], down=False)
    assert plan(client, "pinned", OWING) == ("active", [(5, 50, "ab")])


@every_full_fixture
def test_displaced_calls_return_with_their_link_if_they_have_a_claim(client):
    client.set_link_state(NET, ["c-d"], down=False)
    assert plan(client, "cut") == ("active", [(0, 5, ""), (5, 60, "cd")])
    assert plan(client, "cut while held") == ("held", [(100, 110, "cd")])
    assert plan(client, "lost") == ("displaced", [(100, 110, "")])
    assert plan(client, "cut and over") == ("displaced", [(0, 2, "")])


@every_full_fixture
def test_a_restored_node_gives_a_call_its_previous_plan_and_not_the_shortest_path(client):
    client.set_link_state(NET, nodes=["x"], down=False)
    assert plan(client, "rerouted and cut") == ("reserved", [(100, 110, "wyx")])
    still_down = {link.id for link in client.get_network(NET).network.links if link.down}
    assert still_down == {"c-d", "t-v", "ported"}


@every_full_fixture
def test_backups_and_gaps_are_made_good_when_their_room_returns(client):
    client.set_link_state(NET, ["t-v", "ported"], down=False)
    client.set_maintenance(NET, remove=["splice"])
    assert client.get_call(NET, "lost its backup").reservation.backup_path == tuple("tvu")
    assert plan(client, "paused") == ("active", [(0, 500, "deast")])
    assert plan(client, "pinned") == ("active", [(0, 200, "prq")])
    overview = client.get_overview(NET)
    assert (overview.unprotected, overview.without_path) == (0, 3)


@every_full_fixture
def test_the_stored_calls_and_the_short_outage_go_on_with_the_clock(service, client):
    service.at(64)  # the link was expected back at 65, so its 60 seconds are doubled
    longer_gap = [(0, 5, "deast"), (5, 125, ""), (125, 500, "deast")]
    eventually(lambda: plan(client, "paused") == ("displaced", longer_gap))
    assert plan(client, "series")[0] == "reserved"  # this occurrence was cancelled
    service.at(75)
    assert client.get_call(NET, "in legs").reservation.path == tuple("ab")
    assert [plan(client, id)[0] for id in ("running", "held")] == ["completed", "expired"]
    service.at(120)
    assert plan(client, "series") == ("active", [(120, 130, "pq")])
