"""Values and fields from a newer server pass through every client. Requests may not hold them."""

import copy
import json
import pickle
import shlex
import time
from contextlib import closing
from urllib.parse import urlencode

import pytest
from msgspec.structs import replace

from cac_controller import (
    Call,
    Client,
    Flexible,
    FlowMatch,
    InvalidInput,
    Movable,
    Network,
    PathConstraints,
    Place,
    State,
    TrafficClass,
    solve,
)
from cac_controller.client import NotFound
from cac_controller.client.following import View
from cac_controller.edge.streams import due_at
from cac_controller.model.call_fields import OUTPUT_ONLY
from cac_controller.v1 import call_pb2
from cac_controller.web.console import PAGES
from cac_controller.wire.calls import STATES, read_record, write_call
from tests.support.builders import NET, T0, alternative, call, links
from tests.support.commands import cac
from tests.support.newer import (
    IN_ANSWERS,
    IN_REQUESTS,
    NEW_FIELD,
    NEW_TEXT,
    NEW_VALUE,
    NewerServer,
    enum_fields,
    messages_in,
)
from tests.support.service import Service
from tests.support.web import Web

CALL_STATE = "cac_controller.v1.Call.state"
NETWORK = Network(links("ab", "bc", "ac"), classes=(TrafficClass("voice", 46),))
PARTS = {
    "constraints": PathConstraints(max_hops=2),
    "match": FlowMatch(protocol=17),
    "movable": Movable.PATH,
}
ONE_BY_ONE = [pytest.param({name}, id=name.split(".", 2)[2]) for name in sorted(IN_ANSWERS)]
AND_ALL_AT_ONCE = [*ONE_BY_ONE, pytest.param(IN_ANSWERS, id="all")]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
    """In front of an active call, a committed batch with a winner and a loser, and an open one."""
    with Service(str(tmp_path_factory.mktemp("newer") / "cac.db")) as service:
        client = service.client
        client.apply_network(NET, NETWORK)
        client.admit_call(NET, call("running", 10, 0, 9000, traffic_class="voice", **PARTS))
        client.submit_calls(NET, [call("won", 10, 100, 200, **PARTS), call("lost", 999, 100, 200)])
        client.commit_batch(NET, method="first-come")
        client.submit_calls(NET, [call("waiting", 999, 100, 200)])
        service.at(1)
        with NewerServer(service.address) as proxy, Client(proxy.address) as proxy.client:
            proxy.direct = client
            yield proxy


@pytest.fixture
def newer(proxy):
    proxy.in_answers, proxy.in_requests, proxy.makes_room = set(), set(), False
    proxy.changed.clear()
    return proxy


def events(client):
    """Return the revisions so far."""
    last, found = client.revision(NET), []
    with closing(client.watch_events(NET)) as watch:
        while not found or found[-1].number < last:
            found.append(next(watch))
    return found


READINGS = [
    lambda client: client.get_caller(),
    lambda client: client.get_network(NET),
    lambda client: client.get_call(NET, "lost"),
    lambda client: list(client.list_calls(NET)),
    lambda client: client.get_call_history(NET, "won"),
    lambda client: client.get_overview(NET),
    lambda client: client.get_batch(NET, 1),
    lambda client: list(client.list_batches(NET)),
    lambda client: client.admit_call(NET, call(f"{time.monotonic_ns()}", 999, 100, 200)),
    lambda client: client.set_link_state(NET, ["a-b"], down=True, validate_only=True),
    events,
]


@pytest.mark.parametrize("fields", ONE_BY_ONE)
def test_the_client_shows_a_new_value_by_its_number(newer, fields):
    newer.in_answers, newer.makes_room, sent = fields, True, set()
    for read in READINGS:
        newer.changed.clear()
        result = read(newer.client)
        assert (NEW_TEXT in repr(result)) == bool(newer.changed)
        assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result
        sent |= newer.changed
    assert sent == fields


def test_a_new_value_is_no_member_and_leaves_the_members_as_they_are(newer):
    before, newer.in_answers = (list(State), dict(State.__members__)), {CALL_STATE}
    state = newer.client.get_call(NET, "won").state
    assert isinstance(state, State) and (state, state.name) == (NEW_TEXT, NEW_TEXT.upper())
    assert (list(State), State.__members__) == before and list(STATES.write) == before[0]
    with pytest.raises(ValueError, match=NEW_TEXT):
        State(NEW_TEXT)


@pytest.mark.parametrize("text", ["unknown_0", "unknown_4", "unknown_9999999999", "unknown_"])
def test_a_number_that_is_known_or_impossible_is_not_sent(newer, text):
    with pytest.raises(InvalidInput, match="is not one of pending, held"):
        newer.client.list_calls(NET, state=text)


def test_a_new_reason_is_told_in_the_servers_words(newer):
    words, newer.in_answers = str(newer.direct.get_call(NET, "lost").rejection), IN_ANSWERS
    assert str(newer.client.get_call(NET, "lost").rejection) == words


def test_an_error_with_new_details_keeps_its_class_and_field(newer):
    with pytest.raises(NotFound, match="there is no network") as caught:
        newer.client.get_network("other")
    assert caught.value.field == "network"


WRITINGS = [
    lambda client: client.admit_call(NET, call("new", 999, 100, 200, **PARTS)),
    lambda client: client.submit_calls(NET, [call("new", 1, 100, 200, **PARTS)]),
    lambda client: client.modify_call(NET, call("won", 10, 100, 200, **PARTS)),
    lambda client: client.list_calls(NET),
    lambda client: client.commit_batch(NET, validate_only=True),
    lambda client: client.get_availability(NET, "a", "b", constraints=PARTS["constraints"]),
    lambda client: client.find_earliest_start(
        NET, alternative(1, 100, 200), constraints=PARTS["constraints"]
    ),
    lambda client: client.apply_network(NET, NETWORK),
    lambda client: client.set_traffic_classes(NET, NETWORK.classes),
    lambda client: client.set_admission_policy(NET, "first-come"),
]


def test_the_server_refuses_a_new_value_in_any_request(newer):
    outputs = [call_pb2.Call.DESCRIPTOR.fields_by_name[name] for name in OUTPUT_ONLY]
    ignored = {field.full_name for field in outputs}
    ignored |= enum_fields(*(field.message_type for field in outputs if field.message_type))
    refused = set()
    revision = newer.direct.revision(NET)
    for write in WRITINGS:
        newer.changed.clear()
        newer.in_requests = IN_REQUESTS - ignored
        with pytest.raises(InvalidInput):
            write(newer.client)
        for name in sorted(newer.changed):
            newer.in_requests = {name}
            with pytest.raises(InvalidInput, match=f"{NEW_VALUE} is not a known value"):
                write(newer.client)
            refused.add(name)
    assert refused == IN_REQUESTS - ignored and newer.direct.revision(NET) == revision


def test_a_call_that_is_written_back_keeps_its_new_values_and_fields(newer):
    newer.in_answers = IN_ANSWERS
    read = newer.client.get_call(NET, "won").call
    changed = replace(read, alternatives=(replace(read.alternatives[0], bandwidth=20),))
    with pytest.raises(InvalidInput, match="not a known value"):  # this one only seemed newer
        newer.client.modify_call(NET, changed)
    sent = newer.requests[-1].call
    assert (sent.movable, sent.constraints.protection) == (NEW_VALUE, NEW_VALUE)
    assert sent.alternatives[0].bandwidth_bps == 20 and not sent.HasField("reservation")
    assert sent.SerializeToString().count(NEW_FIELD) == len(list(messages_in(sent)))


def test_settings_that_are_written_back_keep_their_new_values(newer):
    newer.in_answers = IN_ANSWERS
    read = newer.client.get_network(NET)
    for write in (
        lambda: newer.client.apply_network(NET, read.network),
        lambda: newer.client.set_admission_policy(NET, read.policy),
    ):
        with pytest.raises(InvalidInput, match=f"{NEW_VALUE} is not a known value"):
            write()


def test_new_fields_follow_their_alternatives_or_else_the_change_is_refused():
    message, marks = call_pb2.Call(), [b"\xf8\x7c" + bytes([n]) for n in (1, 2, 3)]
    write_call(Call("x", (alternative(1), alternative(2), alternative(3))), message)
    for entry, mark in zip(message.alternatives, marks, strict=True):
        entry.MergeFromString(mark)
    read = read_record(message).call

    def marks_with(*rates):
        write_call(replace(read, alternatives=tuple(map(alternative, rates))), m := call_pb2.Call())
        return [entry.SerializeToString()[-1] for entry in m.alternatives]

    assert marks_with(3, 1) == [3, 1]
    assert marks_with(7, 3, 1) == [2, 3, 1]
    with pytest.raises(InvalidInput, match="alternatives differ in fields that this client is too"):
        marks_with(7, 8, 1)


def test_a_stored_request_keeps_its_new_fields_and_those_of_an_outcome_are_not_kept():
    message = call_pb2.Call()
    write_call(call("x", 1), message)
    message.reservation.MergeFromString(NEW_FIELD)
    assert read_record(message).call == call("x", 1)
    message.requested.add(alternatives=[0]).flexible.MergeFromString(NEW_FIELD)
    read = read_record(message).call
    write_call(replace(read, flexible=(Flexible("a", "b", step=5),)), sent := call_pb2.Call())
    assert sent.flexible[0].SerializeToString().endswith(NEW_FIELD)


def test_what_cannot_go_on_without_knowing_a_value_refuses_it(newer, tmp_path):
    newer.in_answers = IN_ANSWERS
    network, read = newer.client.get_network(NET).network, newer.client.get_call(NET, "won").call
    for problem in ((network, [call("x", 1)]), (NETWORK, [read])):
        with pytest.raises(InvalidInput, match=NEW_TEXT):
            solve(*problem)
    server, file = ("--server", newer.address), tmp_path / "net.yaml"
    file.write_text(cac("network", "export", NET, *server).stdout)
    refusal = cac("network", "register", NET, file, *server)
    assert refusal.returncode == 2 and NEW_TEXT in refusal.stderr


COMMANDS = """
network list
network show net
network resources net
network fail net a-b --dry-run
calls list net
calls show net won
calls show net lost
batch list net
batch show net 1
"""


@pytest.mark.parametrize("fields", AND_ALL_AT_ONCE)
def test_commands_print_new_values(newer, fields, tmp_path):
    def run(line):
        result = cac(*shlex.split(line), "--server", newer.address)
        assert result.returncode == 0, result.stderr
        return result.stdout

    newer.in_answers, lines = fields, COMMANDS.strip().splitlines()
    for line in (*lines, "network export net"):
        run(line)
    printed = [json.loads(run(f"{line} --json")) for line in lines]
    assert (NEW_TEXT in repr(printed)) == bool(newer.changed)
    if "cac_controller.v1.Batch.state" not in fields:  # without which it is not known to be decided
        run(f"batch show net 1 --csv {tmp_path}/calls.csv --report {tmp_path}/page.html")
        assert (NEW_TEXT in (tmp_path / "calls.csv").read_text()) == (CALL_STATE in fields)


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_watching_prints_new_values(newer, monkeypatch, flags):
    newer.in_answers = IN_ANSWERS
    revisions = events(newer.client)
    monkeypatch.setattr(Client, "watch_events", lambda *_: revisions)  # so that it ends
    result = cac("calls", "watch", NET, "--after", 0, "--server", newer.address, *flags)
    lines = result.stdout.splitlines()
    assert len(lines) == sum(len(each.events) for each in revisions)
    assert all(NEW_TEXT in line for line in lines)


@pytest.mark.parametrize("fields", AND_ALL_AT_ONCE)
def test_a_call_is_enforced_whatever_else_is_new_as_long_as_it_is_active(newer, fields):
    newer.in_answers = fields
    id, number = f"{time.monotonic_ns()}", newer.direct.revision(NET)
    with closing(newer.client.follow_calls(NET, node="a")) as following:
        view = View().after(next(following))
        newer.direct.admit_call(NET, call(id, 5, 1, 9000, traffic_class="voice", **PARTS))
        newer.direct.set_places(NET, [place := Place("a", 0, number / 100)])
        while place not in view.network.places:
            view = view.after(next(following))
    newer.direct.cancel_call(NET, id)
    rates = [stream.rate for stream in due_at(view, "a", T0 + 1).streams]
    assert rates == ([] if CALL_STATE in fields else [10 + 5])


@pytest.fixture(scope="module")
def web(proxy):
    with Web(proxy.address) as web:
        yield web


@pytest.mark.parametrize("fields", AND_ALL_AT_ONCE)
def test_the_console_shows_every_page(newer, web, fields):
    newer.in_answers, is_admin = fields, "cac_controller.v1.GetCallerResponse.role" not in fields
    for path, id in [*((path, "won") for path in PAGES), ("/call", "lost")]:
        page = web.ask("GET", f"{path}?{urlencode({'network': NET, 'id': id})}")
        assert page.status == (200 if is_admin or path != "/admin" else 403), path
    assert CALL_STATE not in fields or NEW_TEXT in page.text
    asked = {"source": "a", "destination": "b", "bandwidth": "999", "duration": "1m"}
    answer = web.post("/book/hold", asked | {"network": NET, "name": f"{time.monotonic_ns()}"})
    assert "It was rejected" in answer.text or (CALL_STATE in fields and answer.status == 204)


def test_the_json_api_gives_a_new_value_as_its_number(newer, web):
    newer.in_answers = IN_ANSWERS
    answer = web.rpc("AdmissionService/GetCall", {"network": NET, "id": "won"})
    assert answer.json["call"]["state"] == NEW_VALUE
    refusal = web.rpc("NetworkService/GetNetwork", {"network": "other"})
    assert refusal.json["code"] == "not_found"
