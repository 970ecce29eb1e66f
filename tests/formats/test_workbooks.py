import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from cac_controller import Alternative, Call, Hose, InvalidInput
from cac_controller.formats.files import read_problem
from cac_controller.formats.reading import Reading
from cac_controller.model.times import parse_zone
from tests.support.builders import T0

ZURICH = parse_zone("Europe/Zurich")
HEADER = ["ID", "Source", "Destination", "Bandwidth (Gbit/s)", "Start", "Duration", "Profit"]
CALLS = [
    HEADER,
    [7, "zrh", "gva", 0.1 + 0.2, datetime(2035, 1, 1, 3), time(1, 30), 1.234],
    [7, "zrh", "gva", "400M", date(2035, 1, 2), timedelta(hours=30), "1.234,50 €"],
]
EXPECTED = [
    Call(
        "7",
        (
            Alternative("zrh", "gva", 300_000_000, T0 + 2 * 3600, 5400, 1.234),
            Alternative("zrh", "gva", 400_000_000, T0 + 23 * 3600, 30 * 3600, 1234.5),
        ),
    )
]
LINKS = [["From", "To", "Capacity", "Shared"], ["zrh", "gva", "10GE", True]]
HOSES = [["Node", "Ingress (Mbit/s)", "Egress (Mbit/s)"], ["zrh", 1000, 2500]]


def workbook(edit=lambda book: None, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def as_people_keep_it(book):
    sheet = book["January"]
    sheet.insert_rows(1, 3), sheet.insert_cols(1)
    sheet["B1"] = "Bookings for January"
    sheet.merge_cells("B1:H1"), sheet.merge_cells("B5:B6")
    sheet["B8"], sheet["H8"] = "Total", "=SUM(H5:H6)"
    sheet.row_dimensions[6].hidden = True
    book["Old"].sheet_state = "hidden"


def on_a_mac(book):
    book.epoch = datetime(1904, 1, 1)


@pytest.mark.parametrize("edit", [lambda book: None, on_a_mac], ids=["1900", "1904"])
def test_cells_keep_their_types(files, edit):
    assert files.calls(workbook(edit, Calls=CALLS), timezone=ZURICH) == EXPECTED
    assert not files.notes


def test_a_workbook_as_people_keep_it_gives_the_same_calls(files):
    content = workbook(as_people_keep_it, Notes=[["Ask first"]], Old=CALLS[:2], January=CALLS)
    assert files.calls(content, timezone=ZURICH) == EXPECTED
    for note in ("sheet 'Notes'", "hidden sheet 'Old'", "1 hidden rows", "row 8, 'Total'"):
        assert note in files.notes


def test_one_workbook_can_hold_a_whole_problem(tmp_path):
    (tmp_path / "p.xlsx").write_bytes(workbook(Calls=CALLS, Links=LINKS, Hoses=HOSES))
    network, calls = read_problem(tmp_path / "p.xlsx", Reading(timezone=ZURICH))
    assert [(k.id, k.capacity, k.shared) for k in network.links] == [("gva-zrh", 10**10, True)]
    assert network.hoses == (Hose("zrh", 10**9, 2_500_000_000),) and list(calls) == EXPECTED


def test_one_of_several_sheets_must_be_chosen(files):
    content = workbook(Draft=CALLS[:2], Final=CALLS)
    with pytest.raises(InvalidInput, match="sheets 'Draft', 'Final'; choose with --sheet"):
        files.calls(content)
    assert files.calls(content, timezone=ZURICH, sheets=["final"]) == EXPECTED
    with pytest.raises(InvalidInput, match=r"no such sheet.*'Draft', 'Final'"):
        files.calls(content, sheets=["Finale"])


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("G2", "#N/A", "sheet 'Calls', row 2, profit: holds the spreadsheet's error #N/A"),
        ("G2", "=2*3", "row 2, profit: is a formula without a value"),
        ("E2", 49310.125, "row 2, start: .* turned into a number"),
        ("D1", "Size", "sheet 'Calls', row 1: the header lacks bandwidth"),
        ("XFD1048576", "stray", "Cell limit exceeded|too many cells"),
    ],
)
def test_a_faulty_cell_is_named(files, cell, value, message):
    def edit(book):
        book["Calls"][cell] = value
        book["Calls"][cell].number_format = "General"

    content = workbook(edit, Calls=CALLS)
    with pytest.raises(InvalidInput, match=message):
        files.calls(content, timezone=ZURICH)


def test_a_date_cell_has_no_zone(files):
    with pytest.raises(InvalidInput, match=r"row 2, start: .* --timezone"):
        files.calls(workbook(Calls=CALLS))


def test_calls_are_never_taken_for_links(files):
    with pytest.raises(InvalidInput, match="no sheet of links or hoses"):
        files.network(workbook(Calls=CALLS))


def test_an_archive_or_a_damaged_workbook_is_refused(files):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as writing:
        writing.writestr("calls.csv", "id\n")
    for content in (
        archive.getvalue(),
        workbook(Calls=CALLS)[:2000],
        b"\xd0\xcf\x11\xe0 and so on",
    ):
        with pytest.raises(InvalidInput, match="damaged"):
            files.calls(content)


def test_a_unit_in_a_number_format_is_used(files):
    def with_units(book):
        book["Calls"]["D2"].number_format = '0.0 "Mbit/s"'
        book["Calls"]["F2"].number_format = "0\\ \\m\\i\\n"
        book["Calls"]["D3"].number_format = '0,, "Mbit/s"'

    header = ["id", "from", "to", "rate", "start", "duration"]
    rows = [["a", "x", "y", 1.125, T0, 90], ["a", "x", "y", 4_000_000, T0, 90]]
    (call,) = files.calls(workbook(with_units, Calls=[header, *rows]))
    asked = [(one.bandwidth, one.duration) for one in call.alternatives]
    assert asked == [(1_125_000, 5400), (4_000_000, 90)]


def test_calls_with_an_unknown_header_are_not_taken_for_links(files):
    calls = [["id", "from", "to", "bandwidth", "begin", "duration"], ["c", "x", "y", "1G", T0, 60]]
    network = files.network(workbook(Bookings=calls, Hoses=HOSES))
    assert not network.links and "skipped the sheet 'Bookings'" in files.notes
