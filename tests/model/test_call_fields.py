"""Every field of a call has a row in the table, and every row arrives by every way in and out.

The samples go by kind, so a new row is tested without a change here.
"""

import csv
import json
from typing import Any, NamedTuple

import pytest
import typer
from google.protobuf.json_format import MessageToDict
from msgspec.structs import replace

from cac_controller.cli.call_flags import describes_call, describes_change
from cac_controller.cli.times import Clock
from cac_controller.formats.decisions import record_json
from cac_controller.formats.export import write_csv
from cac_controller.formats.facts import facts
from cac_controller.formats.fields import parse_map
from cac_controller.formats.files import read_calls
from cac_controller.formats.reading import Reading
from cac_controller.model.call_fields import DERIVED, FIELDS, OUTPUT_ONLY, Kind, fields_of
from cac_controller.model.calls import (
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    PathConstraints,
    Recurrence,
    StoredRequest,
)
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.masks import mask_of, masked
from cac_controller.v1 import call_pb2 as pb
from cac_controller.wire.calls import read_call, write_call

MESSAGES = {
    Call: pb.Call,
    Alternative: pb.Alternative,
    Flexible: pb.FlexibleRequest,
    PathConstraints: pb.PathConstraints,
    FlowMatch: pb.FlowMatch,
    Recurrence: pb.Recurrence,
}
HOLDER = {field.of: field for field in fields_of(Call) if field.of in MESSAGES}
START, DEADLINE = 2_051_222_400, 2_051_395_200  # 1 and 3 January 2035
CLOCK = Clock(START - 1000)


class Sample(NamedTuple):
    """One value as a file gives it, in the model, in the API's JSON, in words and in the export."""

    given: Any
    value: Any
    sent: Any
    words: str
    cell: str = ""


NOON = "2035-01-01T12:00:00Z"
SAMPLES = {
    Kind.NAME: Sample("zürich", "zürich", "zürich", "zürich"),
    Kind.NAMES: Sample(["y", "x"], ("y", "x"), ["y", "x"], "y, x"),
    Kind.MAP: Sample(["b=2", "a=1"], (("a", "1"), ("b", "2")), {"a": "1", "b": "2"}, "a=1, b=2"),
    Kind.WHOLE: Sample("7", 7, 7, "7"),
    Kind.WHOLES: Sample(["2", "3"], (2, 3), [2, 3], "2, 3"),
    Kind.NUMBER: Sample("2.5", 2.5, 2.5, "2.5"),
    Kind.SWITCH: Sample("yes", True, True, "yes"),
    Kind.PROTOCOL: Sample("udp", 17, 17, "17"),
    Kind.RATE: Sample("400M", 400_000_000, "400000000", "400 Mbit/s", "400000000"),
    Kind.VOLUME: Sample("5 GB", 40_000_000_000, "5000000000", "5 GB"),
    Kind.START: Sample(NOON, START + 43_200, NOON, NOON),
    Kind.END: Sample(NOON, START + 43_200, NOON, NOON),
    Kind.DURATION: Sample("90m", 5400, "5400s", "1h30m", "5400"),
    Kind.LATENCY: Sample("20ms", 20_000, "0.020s", "20 ms"),
}
LEAST = {
    Alternative: {"source": "a", "destination": "b", "bandwidth": "1G", "start": START},
    Flexible: {"source": "a", "destination": "b", "earliest_start": START, "deadline": DEADLINE},
    Recurrence: {"rule": "FREQ=DAILY"},
}
FIXED = Alternative("a", "b", 10**9, START, 3600)
EMPTY = {
    Alternative: FIXED,
    Flexible: Flexible("a", "b", START, deadline=DEADLINE),
    PathConstraints: PathConstraints(),
    FlowMatch: FlowMatch(),
    Recurrence: Recurrence("FREQ=DAILY"),
}


class Case:
    """A small call in which one field of one Struct has the sample of its kind."""

    def __init__(self, struct, field):
        self.struct, self.field, self.holder = struct, field, HOLDER.get(struct)
        if field.kind is Kind.CHOICE:
            last = list(field.of)[-1]
            self.sample = Sample(last.value, last, f"{field.name}_{last}".upper(), last.value)
        else:
            self.sample = SAMPLES[field.kind]
        self.before = self._call_with({})
        self.call = self._call_with({field.attribute: self.sample.value})

    def __str__(self):
        return f"{self.struct.__name__}.{self.field.attribute}"

    def _call_with(self, values):
        call = Call("c", () if self.struct is Flexible else (FIXED,))
        if self.struct is Call:
            return replace(call, **values)
        part = replace(EMPTY[self.struct], **values)
        if "open_ended" in values:
            part = replace(part, duration=0)
        is_listed = self.holder.kind is Kind.REQUESTS
        return replace(call, **{self.holder.attribute: (part,) if is_listed else part})

    def request(self):
        """Return the least that the call's alternative or flexible request needs in a file."""
        if self.struct is Flexible:
            return LEAST[Flexible]
        return LEAST[Alternative] | ({} if self.field.name == "open_ended" else {"duration": "1h"})

    def flat(self):
        """Return the call's cells or flags, in which the earliest start is called the start."""
        values = {"id": "c"} | self.request() | {self.field.name: self.sample.given}
        return {name.replace("earliest_", ""): value for name, value in values.items()}

    def inside(self, document):
        """Return the object that holds the field, in a call's JSON."""
        part = document[self.holder.name] if self.holder else document
        return part[0] if isinstance(part, list) else part


CASES = [Case(s, field) for s in MESSAGES for field in fields_of(s) if field.of not in MESSAGES]


def cases(keep=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(keep, CASES)), ids=str)


def parsed_flags(decorate, values):
    found, app = [], typer.Typer()
    app.command()(decorate(lambda flags: found.append(flags)))
    line = [values.pop(name) for name in ("id", "source", "destination") if name in values]
    for name, given in values.items():
        flag = "--" + FIELDS[name].flag.replace("_", "-")
        for one in given if isinstance(given, list) else [given]:
            line.append(flag if FIELDS[name].kind is Kind.SWITCH else f"{flag}={one}")
    app(line, standalone_mode=False)
    return found[0]


@pytest.mark.parametrize("struct", MESSAGES)
def test_every_attribute_and_every_field_of_the_api_has_a_row(struct):
    rows = fields_of(struct)
    assert [row.attribute for row in rows] == [
        name for name in struct.__struct_fields__ if name not in DERIVED
    ]
    in_api = set(MESSAGES[struct].DESCRIPTOR.fields_by_name)
    assert {row.api for row in rows} == in_api - set(OUTPUT_ONLY if struct is Call else ())


def test_no_row_is_left_over_and_no_heading_or_flag_has_two_meanings():
    used = {row.name for struct in MESSAGES for row in fields_of(struct)}
    assert FIELDS.keys() - used == {"end"}
    headings = [name for row in FIELDS.values() for name in (row.name, *row.aliases)]
    assert {name for name in headings if headings.count(name) > 1} == {"earliest_start"}
    assert len({row.flag for row in FIELDS.values()}) == len(FIELDS)


@cases()
def test_a_field_is_read_from_a_file(case, tmp_path):
    requests = "flexible" if case.struct is Flexible else "alternatives"
    document = {"id": "c", requests: [dict(case.request())]}
    if case.holder and case.holder.kind is Kind.PART:
        document[case.holder.name] = dict(LEAST.get(case.struct, {}))
    case.inside(document)[case.field.name] = case.sample.given
    (path := tmp_path / "calls.json").write_text(json.dumps([document]))
    assert read_calls(path, Reading(), list) == [case.call]


@cases(lambda case: case.struct is not Recurrence)
def test_a_field_is_read_from_a_table_under_each_of_its_headings(case, tmp_path):
    for heading in (case.field.name, *case.field.aliases):
        row = dict.fromkeys(("bandwidth", "duration"), "") | case.flat()
        column = case.field.name.replace("earliest_", "")
        row[heading] = row.pop(column)
        cells = (";".join(v) if isinstance(v, list) else str(v) for v in row.values())
        (path := tmp_path / "calls.csv").write_text(f"{','.join(row)}\n{','.join(cells)}\n")
        assert read_calls(path, Reading(), list) == [case.call]


@cases(lambda case: case.field.help)
def test_a_field_is_read_from_its_flag(case):
    assert parsed_flags(describes_call, case.flat()).new_call(CLOCK) == case.call


@cases(lambda case: case.field.help and case.struct is not Flexible and case.field.name != "tenant")
def test_a_flag_changes_its_field_and_no_other(case):
    flags = parsed_flags(describes_change, {"id": "c", case.field.name: case.sample.given})
    new, paths = flags.change_of(CallRecord(case.before, State.PENDING), CLOCK)
    assert paths == [f"{case.holder.api}.{case.field.api}" if case.holder else case.field.api]
    assert masked(case.before, new, mask_of(paths)) == case.call


@cases(lambda case: case.field.name not in ("id", "tenant"))
def test_a_mask_changes_the_field_that_it_names(case):
    path = f"{case.holder.api}.{case.field.api}" if case.holder else case.field.api
    mask = mask_of(["flexible" if case.struct is Flexible else path])
    assert masked(case.before, replace(case.call, tenant="other"), mask) == case.call


@cases(lambda case: case.struct is Flexible and case.field.name != "latest_start")
def test_a_mask_changes_one_field_of_a_stored_request(case):
    unlike = replace(FIXED, bandwidth=1, duration=1)
    stored = Call("c", (FIXED, unlike), requested=(StoredRequest(EMPTY[Flexible], (0, 1)),))
    changed = masked(stored, case.call, mask_of([f"flexible.{case.field.api}"]))
    assert changed == case.call


@cases()
def test_a_field_crosses_the_wire_under_its_name_in_the_api(case):
    write_call(case.call, message := pb.Call())
    sent = MessageToDict(message, preserving_proto_field_name=True)
    assert case.inside(sent)[case.field.api] == case.sample.sent
    assert read_call(message, message.tenant) == case.call


@cases(lambda case: case.struct is not Flexible)
def test_a_field_is_exported(case, tmp_path):
    field, sample, record = case.field, case.sample, CallRecord(case.call, State.PENDING)
    listed = case.inside(record_json(record))[field.attribute]
    assert listed == (dict(sample.value) if field.kind is Kind.MAP else sample.value)
    if field.label:
        assert (field.label, sample.words) in facts(record)
    if field.export:
        write_csv(path := tmp_path / "out.csv", [record])
        (row,) = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        assert row[field.export] == (sample.cell or sample.words)


def test_a_map_is_an_object_or_a_list_of_pairs():
    pairs = (("team", "a=b"), ("ticket", "7"))
    assert parse_map({"ticket": 7, "team": "a=b"}) == parse_map(["ticket= 7", "team=a=b"]) == pairs
    with pytest.raises(InvalidInput, match="KEY=VALUE"):
        parse_map(["team"])
    with pytest.raises(InvalidInput, match="the key 'a' twice"):
        parse_map(["a=1", "a =2"])
