"""A controller from the future: a gRPC proxy that adds values and fields that do not exist yet.

It goes by the descriptors, so it covers the enumerations and messages that are added later.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from google.rpc import error_details_pb2, status_pb2

from cac_controller.web.upstream import METHODS
from tests.support.service import channel_to

NEW_VALUE, NEW_TEXT = 99, "unknown_99"
NEW_FIELD = b"\xfa\x7c\x05later"
"""Field 1999, with the text "later"."""

DETAILS = "grpc-status-details-bin"


def enum_fields(*descriptors):
    """Return the full names of the enum fields in some messages, at any depth."""
    found, seen, waiting = set(), set(), list(descriptors)
    while waiting:
        if (descriptor := waiting.pop()).full_name not in seen:
            seen.add(descriptor.full_name)
            found |= {field.full_name for field in descriptor.fields if field.enum_type}
            waiting += [field.message_type for field in descriptor.fields if field.message_type]
    return found


IN_ANSWERS = enum_fields(*(method.output_type for method in METHODS.values()))
IN_REQUESTS = enum_fields(*(method.input_type for method in METHODS.values()))


def messages_in(message):
    """Yield a message and all those within it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            entries = value.values() if isinstance(value, Mapping) else value
            for part in [value] if isinstance(value, Message) else entries:
                if isinstance(part, Message):
                    yield from messages_in(part)


def _make_room(message, fields):
    """Add the parts that a message lacks on the way to some fields, but for rivals in a oneof."""
    for field in message.DESCRIPTOR.fields:
        if not field.message_type or fields.isdisjoint(enum_fields(field.message_type)):
            continue
        value, oneof = getattr(message, field.name), field.containing_oneof
        if not isinstance(value, Message):
            for entry in value or [value.add()]:
                _make_room(entry, fields)
        elif not oneof or message.WhichOneof(oneof.name) in (None, field.name):
            value.SetInParent()
            _make_room(value, fields)


class NewerServer(grpc.GenericRpcHandler):
    """Passes RPCs on to a controller. Every message in an answer gains a field.

    The enum fields named in `in_answers` and `in_requests` get a new value, and are then noted in
    `changed`. With `makes_room`, the messages that would hold them are added where there are none.
    """

    def __init__(self, address):
        self.in_answers, self.in_requests, self.makes_room = set(), set(), False
        self.changed, self.requests = set(), []
        self._channel = channel_to(address)
        self._server = grpc.server(ThreadPoolExecutor(16), [self])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(0).wait()
        self._channel.close()

    def _renew(self, message, fields):
        if self.makes_room:
            _make_room(message, fields)
        for part in list(messages_in(message)):
            for field in part.DESCRIPTOR.fields:
                if field.full_name in fields:
                    self.changed.add(field.full_name)
                    if isinstance(value := getattr(part, field.name), int):
                        setattr(part, field.name, NEW_VALUE)
                    else:
                        value.append(NEW_VALUE)

    def service(self, details):
        method = METHODS[details.method.rpartition("/")[2]]

        def answers(request, context):
            self.requests.append(request)
            self._renew(request, self.in_requests)
            stream = self._channel.unary_stream(details.method)(request.SerializeToString())
            context.add_callback(stream.cancel)
            try:
                for content in stream:
                    answer = GetMessageClass(method.output_type).FromString(content)
                    self._renew(answer, self.in_answers)
                    for part in list(messages_in(answer)):
                        part.MergeFromString(NEW_FIELD)
                    yield answer.SerializeToString()
            except grpc.RpcError as error:
                if content := dict(error.trailing_metadata() or ()).get(DETAILS):
                    context.set_trailing_metadata([(DETAILS, _newer_status(content))])
                context.abort(error.code(), error.details())

        read = GetMessageClass(method.input_type).FromString
        return grpc.unary_stream_rpc_method_handler(answers, read)  # one answer looks the same


def _newer_status(content):
    """Return an error's details with a reason, a kind of detail and a field that are new."""
    status = status_pb2.Status.FromString(content)
    status.details[0].Pack(error_details_pb2.ErrorInfo(reason="LATER", domain="cac-controller"))
    status.details.add(type_url="type.googleapis.com/cac_controller.v1.Later", value=NEW_FIELD)
    return status.SerializeToString() + NEW_FIELD
