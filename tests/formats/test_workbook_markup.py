"""Workbooks as other programs than Excel write them, and sheets that could be mistaken."""

import io
import re
import zipfile
from datetime import date

import pytest

from cac_controller import InvalidInput, Port
from tests.formats.test_workbooks import HOSES, workbook
from tests.support.builders import T0

HEADER = ["id", "from", "to", "rate", "start", "duration", "profit"]
ROW = ["a", "x", "y", "1G", T0, 90, 5]
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def rewritten(content, change):
    """Return a workbook with the text of its sheets, styles and main part changed."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(result := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, change(text) if f'xmlns="{MAIN}"' in text else text)
    return result.getvalue()


SPELLINGS = {
    "plain": lambda xml: xml,
    "prefix": lambda xml: re.sub(r"<(/?)(\w+)(?=[ />])", r"<\1x:\2", xml).replace(
        f'xmlns="{MAIN}"', f'xmlns:x="{MAIN}"'
    ),
    "no references": lambda xml: re.sub(r' r="[A-Z]*\d+"', "", xml),
    "reference last": lambda xml: re.sub(r'<c( r="\w+")([^>/]*)', r"<c\2\1", xml),
    "apostrophes": lambda xml: re.sub(r' (r|s|t|hidden)="(\w+)"', r" \1='\2'", xml),
    "indented": lambda xml: re.sub(r"(<(?:c|f|v|row|/c)[ >/])", r"\n  \1", xml),
}


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_the_spelling_of_the_xml_makes_no_difference(files, spelling):
    def edit(book):
        book["Calls"]["F2"].number_format = '0 "min"'
        book["Calls"].row_dimensions[2].hidden = True

    (call,) = files.calls(rewritten(workbook(edit, Calls=[HEADER, ROW]), spelling))
    assert call.alternatives[0].duration == 5400 and "1 hidden rows" in files.notes
    for profit, cause in [("#DIV/0!", "holds .* #DIV/0!"), ("=2*3", "is a formula without")]:
        content = workbook(Calls=[HEADER, ROW, [*ROW[:6], profit]])
        with pytest.raises(InvalidInput, match=f"row 3, profit: {cause}"):
            files.calls(rewritten(content, spelling))


def with_formula(value, calculation):
    def change(xml):
        xml = re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{value}</v>", xml)
        return re.sub(r"<calcPr[^>]*>", f"<calcPr {calculation}/>", xml)

    return rewritten(workbook(Calls=[HEADER, [*ROW[:6], "=F2*H2"]]), change)


@pytest.mark.parametrize("mark", ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"'])
def test_a_zero_that_awaits_recalculation_is_no_value(files, mark):
    with pytest.raises(InvalidInput, match="row 2, profit: is a formula without a value"):
        files.calls(with_formula(0, mark))
    assert files.calls(with_formula(6, mark))[0].alternatives[0].profit == 6


def test_a_calculated_zero_is_a_value(files):
    assert files.calls(with_formula(0, 'calcId="191029"'))[0].alternatives[0].profit == 0


def test_last_rows_of_nothing_but_formulas_are_reported(files):
    files.calls(workbook(Calls=[HEADER, ROW, [f"={column}2" for column in "ABCDEFG"]]))
    assert "skipped the last 1 rows" in files.notes


def test_a_sheet_that_declares_entities_is_refused(files):
    doctype = '<!DOCTYPE worksheet [<!ENTITY e "x">]><worksheet'
    content = rewritten(workbook(Calls=[HEADER, ROW]), lambda x: x.replace("<worksheet", doctype))
    with pytest.raises(InvalidInput, match="damaged"):
        files.calls(content)


DEMANDS = [["Source", "Destination", "Bandwidth"], ["x", "z", "1G"]]


def links(*titles):
    return [list(titles), ["x", "y", "10G"], ["y", "z", "10G"]]


def test_a_sheet_of_demands_leaves_the_links_as_they_are(files):
    content = workbook(Demands=DEMANDS, Sheet1=links("Node A", "Node Z", "Capacity"))
    assert files.links(content, "a", "b") == [("x", "y"), ("y", "z")]
    assert "skipped the sheet 'Demands'" in files.notes
    assert not files.network(workbook(Traffic=DEMANDS, Hoses=HOSES)).links
    assert files.links(content, "a", "b", sheets=["Demands"]) == [("x", "z")]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"S1": links("Node A", "Node Z", "Capacity"), "S2": DEMANDS}, "'S1', 'S2'; choose"),
        ({"S1": links("Here", "There", "Speed"), "S2": DEMANDS}, "on the sheet 'S1', and not"),
        ({"Links": links("Device", "Port", "Speed"), "S2": DEMANDS}, "sheet 'Links', and not"),
        ({"Links": links("Start", "End", "Size"), "S2": DEMANDS}, "on the sheet 'Links', and not"),
        ({"Links": links("A", "There", "Speed"), "Demands": DEMANDS}, "'Links', row 1: .* lacks b"),
    ],
)
def test_demands_never_stand_in_for_links_that_were_not_understood(files, sheets, message):
    with pytest.raises(InvalidInput, match=message):
        files.network(workbook(**sheets))


def test_other_sheets_cast_no_doubt_on_clear_links(files):
    stock = [["Model", "Speed"], ["QSFP28", "100G"]]
    for sheets in (
        {"Links": links("From", "To", "Bandwidth"), "Stock": stock},
        {"S1": links("From", "To", "Capacity"), "Stock": stock, "Useful links": [["wiki"]]},
    ):
        assert len(files.network(workbook(**sheets)).links) == 2


def test_a_sheet_of_ports_goes_with_the_links(files):
    ports = [["Device", "Port", "Speed (Gbit/s)", "VLANs", "Labels"], ["x", 12, 10, 3001, "a=b;c"]]
    sheets = {"Links": links("Node A", "Node Z", "Capacity"), "Ports": ports}
    network = files.network(workbook(**sheets))
    assert network.ports == (Port("x", "12", 10**10, "3001", labels=(("a", "b;c"),)),)
    assert len(network.links) == 2 and not files.notes
    ports[1][3] = date(2035, 10, 20)
    with pytest.raises(InvalidInput, match="sheet 'Ports', row 2, vlans: holds the date"):
        files.network(workbook(**sheets))


def test_a_metric_is_a_number_as_the_table_writes_them(files):
    table = "a;b;capacity;metric\nx;y;2,5G;1.000\n"
    assert files.links(table, "metric") == [(1000,)]
