from contextlib import suppress

import grpc
import pytest
from google.protobuf.json_format import ParseDict
from google.protobuf.message_factory import GetMessageClass

from cac_controller.server.serve import SERVICES
from cac_controller.v1 import admission_service_pb2 as admission
from cac_controller.v1 import network_service_pb2 as networks
from cac_controller.wire.errors import read_error
from tests.support.builders import NET, T0, call, hoses

pytestmark = pytest.mark.postgres

GOOD = {
    "source": "a",
    "destination": "b",
    "bandwidth_bps": 1,
    "start": {"seconds": T0},
    "duration": {"seconds": 10},
}


def refusal(method, request):
    with pytest.raises(grpc.RpcError) as caught:
        method(request)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    assert read_error(caught.value).field in caught.value.details()
    return read_error(caught.value).field


def test_a_faulty_alternative_is_named_and_nothing_is_stored(service, client):
    client.set_hose_limits(NET, hoses())
    for field, values in {
        "source": ["", "z", "a\x00"],
        "destination": ["a"],
        "bandwidth_bps": [0, -1],
        "duration": [None, {"seconds": -1}, {"seconds": 2**62}, {"seconds": 1, "nanos": -1}],
        "start": [
            None,
            {"seconds": T0 * 1000},
            {"seconds": T0 + 21 * 366 * 86_400},
            {"seconds": T0 - 5000},
            {"seconds": -5},
        ],
        "profit": [float("nan"), float("inf"), -1, 1e300],
    }.items():
        for value in values:
            calls = [
                {"id": "good", "alternatives": [GOOD]},
                {"id": "bad", "alternatives": [GOOD, GOOD | {field: value}]},
            ]
            request = admission.SubmitCallsRequest(network=NET, calls=calls)
            assert (
                refusal(service.admission.SubmitCalls, request)
                == f"calls[1].alternatives[1].{field}"
            )
    assert not list(client.list_calls(NET))


def test_a_faulty_call_is_named(service, client):
    client.set_hose_limits(NET, hoses())
    for change, field in [
        ({"id": ""}, "id"),
        ({"id": "x" * 257}, "id"),
        ({"id": "x\x00"}, "id"),
        ({"alternatives": []}, "alternatives"),
        ({"alternatives": [GOOD] * 101}, "alternatives"),
        ({"traffic_class": "gold"}, "traffic_class"),
        ({"constraints": {"excluded_nodes": ["z"]}}, "constraints.excluded_nodes[0]"),
        ({"constraints": {"max_hops": -1}}, "constraints.max_hops"),
        ({"match": {"source_prefix": "192.0.2.1/24"}}, "match.source_prefix"),
        ({"match": {"source_prefix": "fe80::%eth0"}}, "match.source_prefix"),
        (
            {"match": {"destination_prefix": "10.0.0.0/" + "0" * 99 + "8"}},
            "match.destination_prefix",
        ),
        ({"match": {"source_port": 80}}, "match.protocol"),
    ]:
        request = admission.AdmitCallRequest(
            network=NET, call={"id": "x", "alternatives": [GOOD]} | change
        )
        assert refusal(service.admission.AdmitCall, request) == f"call.{field}"
    assert (
        refusal(
            service.admission.SubmitCalls,
            admission.SubmitCallsRequest(network=NET, calls=[{}] * 10_001),
        )
        == "calls"
    )
    assert (
        refusal(
            service.admission.CommitBatch,
            admission.CommitBatchRequest(network=NET, time_limit={"seconds": -1}),
        )
        == "time_limit"
    )
    assert refusal(service.admission.GetCall, admission.GetCallRequest(id="x")) == "network"
    assert service.metrics()["cac_rpc_requests_total", "INVALID_ARGUMENT", "AdmitCall"] == 12


@pytest.mark.parametrize(
    ("links", "field"),
    [
        ([], "links"),
        ([{"a": "a", "b": "a", "capacity_bps": 1}], "links[0].b"),
        ([{"a": "a", "b": "b"}], "links[0].capacity_bps"),
        ([{"id": "x", "a": "a", "b": "b", "capacity_bps": 1}] * 2, "links[1].id"),
    ],
)
def test_a_faulty_topology_creates_nothing(service, links, field):
    request = ParseDict({"network": NET, "links": links}, networks.RegisterTopologyRequest())
    assert refusal(service.networks.RegisterTopology, request) == field
    assert service.client.list_networks() == []


def texts_in(message, place=()):
    """Yield the path to each text in a message, filling in what is needed to reach it."""
    for field in message.DESCRIPTOR.fields:
        if field.type == field.TYPE_STRING:
            yield (*place, field)
        elif field.message_type and field.name not in ("reservation", "rejection", "requested"):
            yield from texts_in(GetMessageClass(field.message_type)(), (*place, field))


def put(message, path, text):
    for field in path[:-1]:
        message = getattr(message, field.name)
        if field.message_type.GetOptions().map_entry:
            entry = {"key": "k", "value": "v", path[-1].name: text}
            message[entry["key"]] = entry["value"]
            return
        if field.is_repeated:
            message = message[0] if message else message.add()
    if path[-1].is_repeated:
        getattr(message, path[-1].name).append(text)
    else:
        setattr(message, path[-1].name, text)


VALID = {
    "id": "x",
    "call": {"id": "x", "alternatives": [GOOD]},
    "calls": [{"id": "y", "alternatives": [GOOD]}],
    "alternative": GOOD,
    "source": "a",
    "destination": "b",
    "hoses": [{"node": "a", "ingress_bps": 1, "egress_bps": 1}],
    "links": [{"a": "a", "b": "b", "capacity_bps": 1}],
    "ports": [{"node": "a", "name": "e1", "capacity_bps": 1}],
    "windows": [{"id": "w", "node": "a", "start": {"seconds": T0}, "end": {"seconds": T0 + 1}}],
    "classes": [{"name": "voice"}],
    "quotas": [{"tenant": "acme", "bandwidth_bps": 1}],
}


def test_every_text_in_every_request_has_a_limit(service, client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("x", 1))
    for method in (method for each in SERVICES for method in each.methods):
        kind = GetMessageClass(method.input_type)
        rpc = service.channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")
        for path in texts_in(kind()):
            request = kind()
            for name, value in (VALID | {"network": NET}).items():
                with suppress(ValueError, TypeError):  # not a field of this request
                    request.MergeFrom(kind(**{name: value}))
            put(request, path, "x" * 100_000)
            answer = rpc(request.SerializeToString())
            with pytest.raises(grpc.RpcError):
                list(answer)
            place = method.name, [field.name for field in path]
            assert answer.code() is grpc.StatusCode.INVALID_ARGUMENT, place
            assert len(answer.details()) < 1000, place
