import csv
import json

import pytest

from cac_controller import Alternative, CacError, Call, Network, State
from cac_controller.formats.export import write_csv
from cac_controller.formats.files import read_calls
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import parse_zone
from tests.support.builders import T0, call, hoses

RULES = CallRules(ResourceMap(Network(hoses=hoses(["zürich", "NO"]))))
ALTERNATIVES = [
    ("zürich", "NO", 1_500_000_000, T0, 5400, 1234.5),
    ("NO", "zürich", 400_000_000, T0 + 3600, 60, 1.0),
]
EXPECTED = (Call("007", tuple(Alternative(*alternative) for alternative in ALTERNATIVES)),)
HEADER = "id,source,destination,bandwidth,start,duration,profit\n"
CLEAN = HEADER + (
    "007,zürich,NO,1.5G,2035-01-01T00:00Z,90m,1234.5\n007,NO,zürich,50 MB/s,2035-01-01T01:00Z,60,\n"
)
SAVED = (
    "sep=;\r\nBookings for January;;;;;;\r\n;;;;;;\r\nID ;Source;Destination;Bandwidth "
    "(Gbit/s);Start;End;Profit;Remark\r\n"
    "007;zürich;NO;1,5;01.01.2035 01:00;01.01.2035 02:30;1.234,50 €;\r\n\r\n"
    ' 007 ;NO;zürich;0,400;01.01.2035 02:00;01.01.2035 02:01;1;"a; b"\r\n;;;;;;\r\n'
)
AS_JSON = {
    "id": "007",
    "alternatives": [
        dict(zip(Alternative.__struct_fields__, alternative, strict=False))
        for alternative in ALTERNATIVES
    ],
}
AS_YAML = """calls:
  - id: 007
    alternatives:
      - &first {source: zürich, destination: NO, bandwidth: 1.5e9, start: 2035-01-01T00:00:00Z,
                duration: 01:30:00, profit: 1234.5}
      - {<<: *first, source: NO, destination: zürich, bandwidth: 400M,
         start: 2035-01-01 02:00+01:00, duration: 1m, profit: ~}
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="calls.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_calls(tmp_path / name, Reading(**options), RULES.checked_all)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("clean.csv", CLEAN),
        ("saved.csv", SAVED),
        ("tabs.txt", CLEAN.replace(",", "\t")),
        ("calls.json", json.dumps([AS_JSON], ensure_ascii=False)),
        ("calls.jsonl", json.dumps(AS_JSON) + "\n\n"),
        ("calls.yaml", AS_YAML),
        ("unnamed", AS_YAML),
    ],
    ids=lambda value: value[:12],
)
def test_every_form_gives_the_same_calls(read, name, text, encoding):
    assert read(text.encode(encoding), name, timezone=parse_zone("Europe/Zurich")) == EXPECTED


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,NO,zürich,1G,03/04/2035 10:00Z,1h,1", "row 3, start: .* --date-order"),
        ("x,NO,zürich,1G,2035-01-01 10:00,1h,1", "row 3, start: .* --timezone"),
        ("x,NO,zürich,1G,2.05122E+09,1h,1", "row 3, start: .* spreadsheet"),
        ('x,NO,zürich,1G,0,1h,"1,234"', "row 3, profit: .* --decimal"),
        ("x,NO,zürich,1G,0,1h,12,5", "row 3: .* decimal comma"),
        ("x,NO,zurich,1G,0,1h,1", "row 3, destination: .* did you mean 'zürich'"),
        ("see the other sheet", "row 3: holds only 'see the other sheet'"),
        ("x,NO,zürich,400 MB,0,1h,1", "row 3, bandwidth"),
        ("x,NO,zürich,1G,0,1h,NaN", "row 3, profit"),
        (",NO,zürich,1G,0,1h,1", "row 3, id"),
        ('x,"NO,zürich,1G,0,1h,1\ny,NO,zürich,1G,0,1h,1', "row 3"),
    ],
)
def test_a_faulty_row_is_named_with_its_cause(read, row, message):
    with pytest.raises(CacError, match=message):
        read(f"{HEADER}\n{row}\n")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.csv", CLEAN.replace("profit", "proft"), "did you mean 'profit'"),
        ("c.csv", CLEAN.replace("bandwidth", "size"), "row 1: the header lacks bandwidth"),
        ("c.csv", "", "is empty"),
        ("c.json", json.dumps([AS_JSON])[:-9], "line 1, column"),
        ("c.json", '[{"id": "x", "id": "y"}]', "appears twice"),
        ("c.json", json.dumps([AS_JSON, AS_JSON]), r"calls\[1\].id"),
        ("c.json", json.dumps([AS_JSON]).replace("1234.5", "NaN"), r"alternatives\[0\].profit"),
        ("c.json", "[" * 100_000, "nested too deeply"),
        ("c.yaml", "[" * 100_000, "nest"),
        (
            "c.yaml",
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20)),
            "aliases expand",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_a_broken_file_is_refused(read, name, text, message):
    with pytest.raises(CacError, match=message):
        read(text, name)


def test_another_code_page_must_be_named(tmp_path):
    (tmp_path / "c.csv").write_text(f"{HEADER}заказ,a,b,1G,0,1h,1\n", "cp1251")
    with pytest.raises(CacError, match=r"line 2 .* --encoding"):
        read_calls(tmp_path / "c.csv", Reading(), list)
    assert read_calls(tmp_path / "c.csv", Reading(encoding="cp1251"), list)[0].id == "заказ"


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(CacError, match="larger than 1024 MiB"):
        read_calls(tmp_path / "huge.csv", Reading(), list)


def test_exported_text_is_never_a_formula(tmp_path):
    write_csv(
        tmp_path / "out.csv",
        [
            CallRecord(call(id, 1, ends=("@a", "b")), State.PENDING)
            for id in ("=1+1", " -2", "ok;=3")
        ],
    )
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["id"], row["source"]) for row in rows] == [
        ("'=1+1", "'@a"),
        ("' -2", "'@a"),
        ("ok;=3", "'@a"),
    ]
