"""Holds today's version to each release: its clients, its ledgers, and its names.

What a release does against its own server is the reference. Later versions may add to that, but
not lose or change any of it. Only public interfaces are used, so a ledger may be migrated.
"""

import json
import os
import signal
import subprocess
import sys
from collections import ChainMap
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.builders import T0
from tests.support.compatibility import assert_kept, lost_types
from tests.support.release import COMMITS, KEPT, ROOT, WHERE, Release, ReleaseError, locked
from tests.support.service import Process, eventually, fetch

SCRIPTS = Path(__file__).with_name("released")
SECONDS_FOR_A_SCRIPT = 300
PYTHON = ["env", f"PYTHONPATH={ROOT}", sys.executable]
TODAY = SimpleNamespace(python=PYTHON, cac=[*PYTHON, "-m", "cac_controller"])
SERVER_GROUPS = ("network", "calls", "batch")

FAILING_COMMANDS = {1: {"calls show cli nobody": 1, "calls submit cli calls.csv": 2}}
FAILING_COMMANDS[2] = FAILING_COMMANDS[1] | {"calls admit new vast": 1}
FAILING_OFFLINE = {1: {}, 2: {"check-hoses network.yaml --metric capacity": 1}}
"""The exit status of each command that is meant to fail, for each release."""

NETWORKS = {1: ["busy", "life", "priced", "twin"]}
NETWORKS[2] = sorted([*NETWORKS[1], "circuits"])
"""The networks in each release's ledger."""

CLOCK_FIELDS = {"time", "seconds", "hold_until", "down_until"}
SOLVER_FIELDS = {"algorithm", "notes", "bottlenecks", "upper_bound", "gap", "estimated_price"}
"""A better solver may change these without breaking a promise."""

REVISION_FIELDS = {"revision"}
"""One write may be cut into any number of revisions."""

OPEN_FIELDS = CLOCK_FIELDS | SOLVER_FIELDS | REVISION_FIELDS
"""Two runs need agree only on the types of these."""


def run(version, module, function, *arguments):
    """Run a function of released/ under a version's interpreter, and return its result."""
    command = [*version.python, SCRIPTS, module, function, *arguments]
    output = subprocess.check_output(command, timeout=SECONDS_FOR_A_SCRIPT)
    return json.loads(output)


def scripts(module, release):
    """Return the names of a module of released/, and of its additions up to some release."""
    return [module, *(f"{module}_{number}" for number in range(2, release.number + 1))]


def metrics(server):
    """Return the value of each series, under a key such as `counter name label=value`."""
    families = text_string_to_metric_families(fetch(f"http://{server.metrics_address}/metrics"))
    return {
        " ".join([family.type, s.name, *map("=".join, sorted(s.labels.items()))]): s.value
        for family in families
        for s in family.samples
    }


def only_release(number):
    return pytest.mark.parametrize("release", [number], indirect=True, ids=[f"release-{number}"])


@pytest.fixture(scope="module", params=COMMITS, ids="release-{}".format)
def release(request):
    return Release(KEPT, request.param).install()


@pytest.fixture(scope="module")
def shared(release, tmp_path_factory):
    """A release's folder, which all the processes of one run of pytest have in common."""
    own = tmp_path_factory.getbasetemp()
    return (
        own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    ) / f"release-{release.number}"


def once(folder, observe):
    """Return what `observe(folder)` gave the first process that asked."""
    saved = folder / "observed.json"
    with locked(folder / "lock"):
        if not saved.exists():
            saved.write_text(json.dumps(observe(folder)))
    return json.loads(saved.read_text())


def tour(release, clients, server_version, folder):
    """Drive a new server with a version's Python client and commands, as far as `release` could.

    Release 1 lost a displaced call for good, which the upgrade notes name as a wrong result.
    Today's server is asked to do the same, so that everything else can be compared.
    """

    def run_all(module, *arguments):
        return {name: run(clients, name, *arguments) for name in scripts(module, release)}

    def printed(*arguments):
        return dict(ChainMap(*run_all("commands", *arguments).values()))

    flags = ["--no-recovery"] * (server_version is TODAY and release.number == 1)
    folder.mkdir()
    database = str(folder / "cac.db")
    with Process(database, folder / "log", *flags, command=server_version.cac) as server:
        seen = run_all("methods", "tour", server.address)
        seen["commands"] = printed("online", server.address, *clients.cac)
        seen["metrics"] = metrics(server)
    if clients is server_version:
        seen["offline"] = printed("offline", database)
        seen["interface"] = run(clients, "interface", "describe")
    return seen


@pytest.fixture(scope="module")
def tours(release, shared):
    """`old` is the release alone, `new` today alone, and `mixed` old clients on today's server."""
    pairs = {"old": (release, release), "mixed": (release, TODAY), "new": (TODAY, TODAY)}

    def observe(folder):
        with ThreadPoolExecutor() as threads:
            runs = {
                name: threads.submit(tour, release, *pair, folder / f"{name}-{os.getpid()}")
                for name, pair in pairs.items()
            }
        return {name: each.result() for name, each in runs.items()}

    seen = once(shared / "tours", observe)
    return SimpleNamespace(**seen | {"old": corrected(seen["old"])})


IDLE_CHANGES = ("network register new saved.json", "network fail new spare --expected-duration 1h")


def corrected(seen):
    """Return what a release answered, without its wrong results.

    Release 2 gave a call's present path for the time of its gap. And at a change of an idle link,
    it took a call's backups away and found them again.
    """
    if isinstance(seen, list):
        return list(map(corrected, seen))
    if not isinstance(seen, dict):
        return seen
    if seen.get("effect") == "interrupted":
        return seen | {"path": []}
    for line in seen.keys() & IDLE_CHANGES:
        seen[line]["json"] |= {"calls": [], "unprotected": 0}
    return {key: corrected(value) for key, value in seen.items()}


@contextmanager
def solver_frozen(server):
    """Keep a solve from ending, however quick it would be."""
    solvers = eventually(server.children)
    for pid in solvers:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        server.kill()
        for pid in solvers:
            os.kill(pid, signal.SIGKILL)


def write_and_crash(release, database, folder):
    with Process(database, folder / "release.log", command=release.cac) as server:
        seen = {
            "answers": run(release, "ledger", "fill", server.address),
            "offers": run(release, "ledger", "offer", server.address, "twin"),
        }
        for addition in scripts("ledger", release)[1:]:
            run(release, addition, "fill", server.address)
        with solver_frozen(server):
            run(release, "ledger", "begin_commit", server.address)
            eventually(lambda: ("solving a batch", "busy") in logged(server))
            seen["networks"] = run(release, "ledger", "read", server.address)
            return seen | {"metrics": metrics(server)}


def logged(server):
    return [(line["message"], line.get("network")) for line in server.logged()]


def reopen(release, database, folder):
    with Process(database, folder / "today.log", command=TODAY.cac) as server:
        return {
            "finished": run(release, "ledger", "finish_commit", server.address),
            "answers": run(release, "ledger", "retry", server.address),
            "answers to today's client": run(TODAY, "ledger", "retry", server.address),
            "networks": run(release, "ledger", "read", server.address),
            "metrics": metrics(server),
            "verdict": verify(database),
            "offers": run(release, "ledger", "offer", server.address, "priced"),
            "later": run(release, "ledger", "carry_on", server.address),
            "restored": release.number >= 2 and run(release, "ledger_2", "restore", server.address),
        }


def verify(database):
    command = [*TODAY.cac, "verify", "--json", "--database", database]
    result = subprocess.run(command, stdout=subprocess.PIPE)
    return {"status": result.returncode} | json.loads(result.stdout or "{}")


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def ledger(request, release, shared):
    """`old` is what the release's server showed before kill -9, and `new` what today's does."""

    def observe(folder):
        if request.param == "postgresql":
            database = request.getfixturevalue("postgres").new_database()
        else:
            database = str(folder / f"{os.getpid()}.db")
        old = write_and_crash(release, database, folder)
        return {"old": old, "new": reopen(release, database, folder)}

    return SimpleNamespace(**once(shared / request.param, observe))


def states(network):
    return {id: record["state"] for id, record in network["calls"].items()}


def refusals(answers):
    """Return the names of the errors that each method raised."""
    return {
        method: errors
        for method, each in answers.items()
        if (errors := [a["error"] for a in each if isinstance(a, dict) and "error" in a])
    }


def failures(printed):
    """Return the exit status of each command that failed, under its first four words."""
    return {
        " ".join(line.split()[:4]): each["status"]
        for line, each in printed.items()
        if each.get("status")
    }


def test_each_version_runs_its_own_code_wherever_it_is_started(release, tmp_path):
    def imported(version, folder):
        tempting = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [*version.python, "-c", WHERE]
        return Path(subprocess.check_output(command, cwd=folder, env=tempting, text=True).strip())

    assert imported(release, ROOT).is_relative_to(release.venv)
    assert imported(TODAY, tmp_path) == ROOT / "cac_controller/__init__.py"


def test_a_missing_history_is_explained(tmp_path):
    subprocess.run(["git", "init", "--quiet", tmp_path / "shallow"], check=True)
    with pytest.raises(ReleaseError, match=r"f238a38.*git fetch --unshallow"):
        Release(tmp_path / "release", repository=tmp_path / "shallow").install()


def test_every_method_of_the_released_client_gets_the_same_answers(release, tours):
    old = {name: tours.old[name] for name in scripts("methods", release)}
    assert set().union(*old.values()) == set(tours.old["interface"]["methods"])
    assert_kept(old, tours.mixed, OPEN_FIELDS)


def test_the_released_client_gets_the_answers_worked_out_by_hand(tours):
    answers = tours.mixed["methods"]
    assert [batch["summary"]["profit"] for batch in answers["commit_batch"]] == [25, 35]
    assert answers["get_availability"][0] == [
        [T0, 20],
        [T0 + 10, 100],
        [T0 + 20, 55],
        [T0 + 40, 100],
    ]
    assert [each and each["start"] for each in answers["find_earliest_start"]] == [T0 + 10, None]
    failure = answers["set_link_state"][0]
    assert (failure["moved"], failure["displaced"], failure["profit_lost"]) == (1, 1, 5)
    assert refusals(answers) == {
        "set_maintenance": ["FailedPrecondition"],
        "get_call": ["NotFound"],
        "admit_call": ["AlreadyExists", "InvalidInput"],
        "modify_call": ["FailedPrecondition"],
    }


@only_release(2)
def test_what_release_2_added_gets_the_answers_worked_out_by_hand(tours):
    answers = tours.mixed["methods_2"]
    assert [each["state"] for each in answers["admit_call"][1:]] == ["reserved"] * 7
    assert answers["reroute_call"][0]["reservation"]["path"] == ["a", "c", "b"]
    series = answers["cancel_call"][0]["reservation"]
    assert series["occurrences"] == [[T0, T0 + 10], [T0 + 120, T0 + 130]]
    (overview,) = answers["get_overview"]
    assert [each["call"]["id"] for each in overview["calls_without_path"]] == ["pinned"]
    assert [each["call"]["id"] for each in overview["unprotected_calls"]] == ["protected"]
    story = [each["event"]["record"]["state"] for each in answers["get_call_history"][0]["events"]]
    assert story == ["reserved", "displaced", "reserved"]
    ((batch, rejected),) = answers["preview_rejections"]
    assert batch["summary"]["profit"] == 35
    assert {each["call"]["id"] for each in rejected} == {"rival", "huge"}
    assert answers["cancel_batch"][0]["state"] == "failed"
    assert refusals(answers) == {
        "set_links": ["Aborted"],
        "admit_call": ["PermissionDenied"],
        "modify_call": ["Aborted"],
        "commit_batch": ["Aborted"],
    }


def test_every_released_command_for_a_server_prints_the_same(release, tours):
    printed = tours.mixed["commands"]
    offered = [command.split()[1:] for command in tours.old["interface"]["commands"]]
    assert {tuple(line.split()[:2]) for line in printed} >= {
        tuple(words) for words in offered if len(words) == 2 and words[0] in SERVER_GROUPS
    }
    assert failures(printed) == FAILING_COMMANDS[release.number]
    assert printed["batch commit cli --time-limit 20"]["json"]["profit"] == 35
    assert_kept(tours.old["commands"], printed, OPEN_FIELDS)


def test_a_script_for_the_release_runs_the_same_on_todays_client(release, tours):
    for name in scripts("methods", release):
        assert_kept(tours.old[name], tours.new[name], OPEN_FIELDS)


def test_every_metric_is_still_there_with_its_type_and_labels(tours):
    assert "counter cac_calls_rejected_total network=methods reason=outbid" in tours.old["metrics"]
    assert tours.old["metrics"].keys() - tours.mixed["metrics"].keys() == set()


@pytest.mark.parametrize("part", ["commands", "offline"])
def test_every_json_field_is_still_printed_with_its_type(tours, part):
    assert lost_types(tours.old[part], tours.new[part]) == []


def test_offline_commands_print_the_same_values(release, tours):
    assert all(each["json"] for each in tours.old["offline"].values())
    assert failures(tours.old["offline"]) == FAILING_OFFLINE[release.number]
    assert_kept(tours.old["offline"], tours.new["offline"], OPEN_FIELDS)


def test_every_command_and_flag_still_exists(tours):
    old, new = (
        {
            f"{name} {flag}"
            for name, flags in each["interface"]["commands"].items()
            for flag in flags
        }
        for each in (tours.old, tours.new)
    )
    assert {"cac --version", "cac serve --database", "cac calls admit --no-tls"} <= old
    assert old - new == set()


def test_every_public_python_name_and_parameter_still_exists(tours):
    old, new = (set(each["interface"]["python"]) for each in (tours.old, tours.new))
    assert {"cac_controller.client.Aborted", "Client.admit_call does without hold"} <= old
    assert {"Alternative.of takes bandwidth", "Reservation.path", "State.HELD"} <= old
    assert old - new == set()


def test_a_released_ledger_reads_the_same(release, ledger):
    old, new = ledger.old["networks"], ledger.new["networks"]
    named = ("pending", "held", "active", "displaced", "cancelled", "expired", "completed")
    expected = {state: state for state in named} | {"big": "reserved", "rival": "rejected"}
    assert expected.items() <= states(old["life"]).items()
    assert list(old) == list(new) == NETWORKS[release.number]
    assert_kept({name: each for name, each in old.items() if name != "busy"}, new)


def test_a_released_ledger_keeps_its_metrics(ledger):
    old, new = ledger.old["metrics"], ledger.new["metrics"]
    at_rest = {key: old[key] for key in old if "network=" in key and "network=busy" not in key}
    assert at_rest["counter cac_calls_submitted_total network=life"] == 13
    assert_kept(at_rest, new)
    assert new["counter cac_calls_submitted_total network=busy"] == 5
    assert new["counter cac_batches_committed_total network=busy"] == 1


def test_a_request_id_from_the_release_gets_its_first_answer(ledger):
    first = ledger.old["answers"]
    assert (first["admit"]["state"], first["hold"]["state"]) == ("reserved", "held")
    assert_kept(first, ledger.new["answers"])
    assert_kept(first, ledger.new["answers to today's client"])


def test_a_batch_that_the_release_was_solving_is_finished(ledger):
    old, new = ledger.old["networks"]["busy"], ledger.new["networks"]["busy"]
    assert [batch["state"] for batch in old["batches"]] == ["solving"]
    assert set(states(old).values()) == {"pending"}
    assert new["batches"] == [finished := ledger.new["finished"]]
    assert (finished["state"], finished["summary"]["profit"]) == ("committed", 35)
    assert states(new) == {
        "rival": "rejected",
        "big": "reserved",
        "small": "reserved",
        "huge": "rejected",
        "next": "pending",
    }
    assert_kept(old["settings"], new["settings"])
    assert_kept(old["events"], new["events"][: len(old["events"])])
    assert_kept({id: {"call": r["call"]} for id, r in old["calls"].items()}, new["calls"])


def test_a_released_ledger_has_no_fault(ledger):
    calls = [len(network["calls"]) for network in ledger.old["networks"].values()]
    clean = {"status": 0, "networks": len(calls), "calls": sum(calls), "faults": []}
    assert_kept(clean, ledger.new["verdict"])


def test_the_price_that_the_release_learnt_still_applies(release, ledger):
    """A low offer does not move the rate that release 1 learnt, which is now taken as a median."""
    old, new = ledger.old["offers"], ledger.new["offers"]
    assert [each and each["reason"] for each in old + new] == ["priced_out"] * 4
    assert old[0]["price"] > old[1]["price"] > 1
    expected = [old[0]["price"], old[0 if release.number == 1 else 1]["price"]]
    assert [each["price"] for each in new] == pytest.approx(expected, 1e-9)


def test_life_goes_on_in_a_released_ledger(ledger):
    later = ledger.new["later"]
    assert later["blocked"]["rejection"]["reason"] == "booked_out"
    assert later["confirmed"]["state"] == "reserved"
    assert (later["batch"]["id"], later["batch"]["summary"]["profit"]) == (2, 7)


@only_release(2)
def test_a_call_that_the_release_displaced_returns_with_its_link(ledger):
    before, after = ledger.old["networks"]["circuits"]["calls"], ledger.new["restored"]
    assert (before["pinned"]["state"], after["pinned"]["state"]) == ("displaced", "reserved")
    assert after["pinned"]["reservation"]["links"] == ["a-b"]
    gaps = [
        [leg["start"] - T0 for leg in each["two-way"]["reservation"]["split"] if not leg["path"]]
        for each in (before, after)
    ]
    assert gaps == [[20], []]
