"""Calls in files with ports, tags, a description and labels."""

import csv
import io
from datetime import date, time

import pytest
import yaml

from cac_controller import Alternative, Call, InvalidInput
from cac_controller.formats.calls import call_from
from cac_controller.formats.reading import Reading
from cac_controller.formats.tables.cells import guarded, labels_cell
from tests.formats.test_workbooks import workbook
from tests.support.builders import T0

PLAIN = {"source": "x", "destination": "y", "bandwidth": 10**9, "start": T0, "duration": 60}
CALL = {"id": "c"} | PLAIN
ENDS = {
    "ingress_port": "1/1/1",
    "egress_port": "0012",
    "ingress_vlan": "3001",
    "egress_vlan": "10-20,untagged",
}
DESCRIPTION = 'For the 19" rack;\u00a0see:\n- one, two\n\tcalls: 1,5'
LABELS = {"query": "a=b", "ticket": "007", "who": "me; you"}


def rows_of(*calls):
    header = list(dict.fromkeys(key for call in calls for key in call))
    return [header, *([call.get(key) for key in header] for call in calls)]


def as_csv(*calls):
    csv.writer(text := io.StringIO()).writerows(rows_of(*calls))
    return text.getvalue()


def as_workbook(*calls):
    return workbook(Calls=rows_of(*calls))


def as_json(*calls):
    return list(calls)


def as_yaml(*calls):
    return yaml.safe_dump(list(calls))


TABLES, DOCUMENTS = [as_csv, as_workbook], [as_json, as_yaml]


@pytest.mark.parametrize("form", TABLES + DOCUMENTS)
def test_every_form_gives_the_same_text(files, form):
    labels = "query=a=b; ticket=007; who=me; you" if form in TABLES else LABELS
    given = CALL | ENDS | {"description": DESCRIPTION, "labels": labels}
    alternatives = (Alternative(**PLAIN, **ENDS, profit=1.0),)
    wanted = Call("c", alternatives, description=DESCRIPTION, labels=tuple(LABELS.items()))
    assert files.calls(form(given)) == [wanted]
    assert not files.notes


def test_a_document_keeps_outer_spaces_and_spells_other_values(files):
    labels = {"a": " b ", "billed": True, "cost": 1.5, "empty": None}
    (call,) = files.calls([CALL | {"description": " two\n", "labels": labels}])
    assert call.description == " two\n"
    assert dict(call.labels) == {"a": " b ", "billed": "true", "cost": "1.5", "empty": ""}


@pytest.mark.parametrize(
    ("form", "given", "tags"),
    [
        *((form, tag, "3001") for form in TABLES + DOCUMENTS for tag in (3001, 3001.0)),
        (as_csv, "3001,00", "3001"),
        (as_csv, "3.000", "3.000"),  # which is refused later, and is not taken for 3
        (as_csv, "100,200", "100,200"),
        (as_csv, "10\u201320;30", "10-20,30"),
        (as_json, [7, "10-20"], "7,10-20"),
    ],
)
def test_tags_may_be_numbers_or_lists(files, form, given, tags):
    (call,) = files.calls(form(CALL | {"ingress_vlan": given}))
    assert call.alternatives[0].ingress_vlan == tags


@pytest.mark.parametrize(
    ("form", "column", "value", "cause"),
    [
        (as_workbook, "egress_vlan", date(2035, 10, 20), "holds the date .* range"),
        (as_workbook, "egress_port", date(2001, 1, 1), "holds the date .* 1/1/1"),
        (as_workbook, "ingress_port", time(1, 1), "holds the date or time 01:01"),
        (as_csv, "egress_vlan", "3,100", ".* write 3100 or 3; 100"),
        *(
            (as_csv, "egress_vlan", text, ".* turned into a date")
            for text in ("20-Oct", "Okt 20", "10/20/2035", "2035-10-20")
        ),
    ],
)
def test_what_a_spreadsheet_has_altered_is_refused(files, form, column, value, cause):
    with pytest.raises(InvalidInput, match=f"row 2, {column}: {cause}"):
        files.calls(form(CALL | {column: value}))


def test_a_port_has_the_zeros_that_its_format_shows(files):
    def padded(book):
        for cell in ("A2", "G2"):
            book["Calls"][cell].number_format = "0000"

    (call,) = files.calls(workbook(padded, Calls=rows_of(CALL | {"id": 7, "ingress_port": 12})))
    assert (call.id, call.alternatives[0].ingress_port) == ("7", "0012")


@pytest.mark.parametrize("form", TABLES)
def test_guarded_cells_and_written_labels_are_read_back(files, form):
    texts = ["=SUM(A1)", "-5 dB", "'=quoted", "'tis", "@home"]
    labels = [{"-a": "1"}, {"a": "x, b=2"}, {"a": "x;y=1", "b": ""}, {"{a": " b"}, {"a,b": "c,"}]
    cells = [guarded(labels_cell(tuple(each.items()))) for each in labels]
    given = [
        CALL | {"id": n, "description": guarded(text), "labels": cell}
        for n, (text, cell) in enumerate(zip(texts, cells, strict=True))
    ]
    read = [(call.description, dict(call.labels)) for call in files.calls(form(*given))]
    assert read == list(zip(texts, labels, strict=True))
    assert cells[2] == "a=x;y=1, b="


@pytest.mark.parametrize("cell", ["a=1;b=2;", "a = 1 | b = 2", "a=1\nb=2", '{"a": 1, "b": "2"}'])
def test_labels_in_a_cell(files, cell):
    assert files.calls(as_csv(CALL | {"labels": cell}))[0].labels == (("a", "1"), ("b", "2"))


@pytest.mark.parametrize(
    ("form", "own"),
    [
        *((form, {"labels": "gold, urgent"}) for form in TABLES + DOCUMENTS),
        (as_csv, {"labels": "a=1;a=2"}),
        (as_csv, {"labels": "{draft}"}),
        (as_csv, {"labels": ";".join(f"k{n}=v" for n in range(33))}),
        (as_csv, {"description": "x" * 1025}),
        (as_csv, {"description": "two\vlines"}),
        (as_csv, {"Label": "gold", "description_long": "more"}),
        (as_workbook, {"description": "#N/A", "labels": "=A2"}),
        (as_json, {"description": {"en": "text"}, "labels": ["gold"]}),
    ],
)
def test_no_file_is_refused_for_its_description_or_labels(files, form, own):
    (call,) = files.calls(form(CALL | own))
    assert (call.description, call.labels) == ("", ())
    assert all(name.lower() in files.notes for name in own)


def test_only_a_bare_merge_key_merges(files):
    text = as_yaml(CALL) + "  labels: {'<<': x, b: <<}\n  <<: {description: merged}\n"
    (call,) = files.calls(text)
    assert (call.labels, call.description) == ((("<<", "x"), ("b", "<<")), "merged")


def test_flags_are_not_that_lenient():
    with pytest.raises(InvalidInput, match="KEY=VALUE"):
        call_from(CALL | {"labels": ["gold"]}, Reading())


def test_the_first_description_of_a_call_counts(files):
    rows = [CALL, CALL | {"description": "one", "Description": "?"}, CALL | {"description": "two"}]
    (call,) = files.calls(as_csv(*rows))
    assert (call.description, len(call.alternatives)) == ("one", 3)
    assert "description in row 4" in files.notes and "second column" in files.notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (CALL | {"match": {"vlan": 3001}}, r"match\.vlan: .* ingress_port with ingress_vlan"),
        (CALL | {"match": {"protocol": 6, "dscp": 0}}, r"match\.dscp: cannot be matched"),
        (CALL | {"VLAN ID": 7}, "vlan_id: .* ingress_vlan"),
        (CALL | {"constraints": {"s-tag": 7}}, "s_tag: .* ingress_vlan"),
        (CALL | {"destination_port": 873}, "destination_port: belongs inside the call's match"),
        ({"id": "c", "alternatives": [PLAIN | {"vid": 7}]}, r"\[0\]\.vid: .* ingress_vlan"),
        ({"id": "c", "alternatives": [PLAIN | {"match": {"protocol": 6}}]}, "belongs to the call"),
        ({"id": "c", "flexible": [PLAIN | {"vlan": 7}]}, r"\[0\]\.vlan: .* ingress_vlan"),
    ],
)
def test_a_key_that_would_narrow_a_call_is_never_skipped(files, call, message):
    with pytest.raises(InvalidInput, match=message):
        files.calls([call])


@pytest.mark.parametrize("form", TABLES)
def test_a_column_of_vlans_is_refused_unless_it_is_empty(files, form):
    assert len(files.calls(form(CALL | {"VLAN": None, "Tags": "gold", "Provider": "p"}))) == 1
    with pytest.raises(InvalidInput, match=r"row 3, vlan: .* ingress_port"):
        files.calls(form(CALL, CALL | {"VLAN": 3001}))
