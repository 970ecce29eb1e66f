"""The API as Connect JSON, against the same requests over gRPC."""

import base64

import grpc
import pytest
from google.protobuf.json_format import MessageToDict, ParseDict
from google.protobuf.message_factory import GetMessageClass
from google.rpc.error_details_pb2 import BadRequest

from cac_controller.server.serve import SERVICES
from tests.support.builders import NET, call
from tests.support.service import free_port
from tests.support.web import Web

ADMIT, WATCH = "AdmissionService/AdmitCall", "AdmissionService/WatchEvents"
WANTED = {"source": "a", "destination": "b", "bandwidth_bps": 40, "duration": "60s"}
LOOSE = ("revision", "batch")  # what a write that is repeated changes


def over_grpc(web, method, message, token):
    rpc = web.service.channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")
    request = ParseDict(message, GetMessageClass(method.input_type)())
    answers = rpc(request.SerializeToString(), metadata=[("authorization", f"Bearer {token}")])
    try:
        return MessageToDict(GetMessageClass(method.output_type).FromString(next(answers)))
    except grpc.RpcError as error:
        return {"code": error.code().name.lower(), "message": error.details()}
    finally:
        answers.cancel()


def over_json(web, method, message, token):
    name = f"{method.containing_service.name}/{method.name}"
    if not method.server_streaming:
        return web.rpc(name, message, token).json
    _, first = next(web.stream(name, message, token))
    return first.get("error", first)


@pytest.mark.parametrize("caller", ["root", "eye"])
def test_every_rpc_in_the_descriptors_answers_as_it_does_over_grpc(web, caller):
    methods = [method for service in SERVICES for method in service.methods]
    web.root.admit_call(NET, call("x", 1))
    for method in sorted(methods, key=lambda method: method.name == "DeleteNetwork"):
        fields = method.input_type.fields_by_name
        given = {"network": NET, "request_id": method.name, "force": False}
        given |= {"id": "x"} if "tenant" in fields else {}
        message = {name: value for name, value in given.items() if name in fields}
        ours = over_json(web, method, message, web.tokens[caller])
        ours.pop("details", None)
        assert ours == over_grpc(web, method, message, web.tokens[caller]), method.name


def test_a_broker_admits_a_call_and_watches_it_end(web):
    asked = {"network": NET, "call": {"id": "x", "alternatives": [WANTED]}}
    answer = web.rpc(ADMIT, asked, web.tokens["red"]).json
    assert (answer["call"]["tenant"], answer["call"]["reservation"]["path"]) == ("red", ["a", "b"])
    since = {"network": NET, "afterRevision": int(answer["revision"]) - 1}
    events = web.stream(WATCH, since, web.tokens["red"])
    assert next(events)[1]["events"][0]["kind"] == "EVENT_KIND_STARTED"
    web.root.cancel_call(NET, "x", tenant="red")
    assert next(events)[1]["events"][0]["kind"] == "EVENT_KIND_CANCELLED"


def test_an_error_names_its_field_and_a_misspelt_field_is_one(web):
    asked = {"network": NET, "call": {"id": "x", "alternatives": [WANTED | {"source": "z"}]}}
    answer = web.rpc(ADMIT, asked, web.tokens["root"])
    (detail,) = (each for each in answer.json["details"] if each["type"] == "google.rpc.BadRequest")
    (violation,) = BadRequest.FromString(base64.b64decode(detail["value"] + "==")).field_violations
    assert (answer.status, violation.field) == (400, "call.alternatives[0].source")
    misspelt = {"network": NET, "call": {"id": "x", "alternatives": [WANTED]}, "hodl": "60s"}
    answer = web.rpc(ADMIT, misspelt, web.tokens["root"])
    assert answer.status == 400 and "hodl" in answer.json["message"]
    assert list(web.root.list_calls(NET)) == []


def test_it_has_no_token_of_its_own_and_takes_no_cookie_for_one(web):
    cookie = web.sign_in(web.tokens["root"])
    answer = web.rpc("NetworkService/ListNetworks", {}, Cookie=cookie)
    assert (answer.status, answer.json["code"]) == (401, "unauthenticated")


def test_it_starts_without_a_controller_and_says_so():
    with Web(f"127.0.0.1:{free_port()}") as web:
        assert web.rpc("NetworkService/ListNetworks", {}).json["code"] == "unavailable"
        page = web.ask("GET", "/")
        assert page.status == 503 and "The controller is away" in page.text


def test_a_stop_ends_a_watch_with_an_error_to_resume_from(web):
    with Web(web.service.address) as other:
        events = other.stream(WATCH, {"network": NET}, web.tokens["eye"])
        next(events)
    flags, end = list(events)[-1]
    assert (flags, end["error"]["code"]) == (2, "unavailable")
