"""Times and the other columns in a table of calls."""

import pytest

from cac_controller import Flexible, FlowMatch, InvalidInput, PathConstraints
from cac_controller.model.times import parse_zone
from tests.support.builders import T0

HOUR, DAY = 3600, 86_400
ZURICH, NEW_YORK = parse_zone("Europe/Zurich"), parse_zone("America/New_York")


def table(title, *starts):
    rows = "".join(f"c{n};x;y;1G;1h;{start}\n" for n, start in enumerate(starts))
    return f"id;source;destination;bandwidth;duration;{title}\n{rows}"


@pytest.mark.parametrize(
    ("title", "cells", "zone", "offsets"),
    [
        ("Start (UTC)", ["2035-01-01 09:00"], ZURICH, [9 * HOUR]),
        ("Start (UTC-5)", ["2035-01-01 09:00", "2035-01-01 09:00Z"], None, [14 * HOUR, 9 * HOUR]),
        ("Start [Europe/Zurich]", ["2035-01-01 09:00"], NEW_YORK, [8 * HOUR]),
        ("Start (EST)", ["2035-01-01 09:00"], NEW_YORK, [14 * HOUR]),
        ("Start (local time)", ["2035-01-01 09:00"], ZURICH, [8 * HOUR]),
        ("Start (mm/dd/yyyy, UTC)", ["01/02/2035"], None, [DAY]),
        ("Start (UTC)", ["03.02.2035", "13.01.2035"], None, [33 * DAY, 12 * DAY]),
        ("Start (UTC)", ["03/02/2035", "01/13/2035"], None, [60 * DAY, 12 * DAY]),
        ("Start", ["20350101", "203501020930"], ZURICH, [-HOUR, DAY + 8 * HOUR + 1800]),
        ("Start date", ["2035-01-02"], ZURICH, [DAY - HOUR]),
        ("Date;Start time", ["13.01.2035;09:00"], ZURICH, [12 * DAY + 8 * HOUR]),
        ("Date;Time (UTC)", ["13.01.2035;09:00"], None, [12 * DAY + 9 * HOUR]),
        ("Start (date/time)", ["2035-01-01 09:00"], ZURICH, [8 * HOUR]),
        ("Start;Time zone", ["2035-01-01 09:00;Asia/Tokyo"], ZURICH, [0]),
        ("Start", [T0], None, [0]),
        ("Start", [0, 49310, 20350101], None, [-T0, 49310 - T0, 20350101 - T0]),
        ("Start (Unix)", [49310], None, [49310 - T0]),
    ],
)
def test_a_start_is_read_with_its_header_and_its_neighbours(files, title, cells, zone, offsets):
    calls = files.calls(table(title, *cells), timezone=zone)
    assert [call.alternatives[0].start - T0 for call in calls] == offsets


@pytest.mark.parametrize(
    ("title", "cells", "zone", "message"),
    [
        ("Start (EST)", ["2035-01-01 09:00"], None, "'EST' is ambiguous.* --timezone"),
        ("Start EST", ["2035-01-01 09:00"], ZURICH, "'EST' is not that of --timezone"),
        ("Start (Europe/Zürich)", ["2035-01-01 09:00"], ZURICH, "not a time zone"),
        ("Start", ["20350101"], None, "no time zone"),
        ("Start", ["49310"], ZURICH, "spreadsheet turned into a number"),
        ("Start", ["49310,375", T0], ZURICH, "spreadsheet turned into a number"),
        ("Date;Start", ["2035-01-01;0900"], ZURICH, "write a time such as 09:30"),
        ("Date;Start", ["2035-01-01;9.30"], ZURICH, "write a time such as 09:30"),
        ("Start (h)", ["9"], None, "counts in 'h'"),
        ("Start (UTC)", ["03/02/2035", "13/01/2035", "01/13/2035"], None, "--date-order"),
        ("Start", ["#VALUE!"], None, "the spreadsheet's error #VALUE!"),
    ],
)
def test_a_start_in_doubt_is_refused(files, title, cells, zone, message):
    with pytest.raises(InvalidInput, match=f"row 2, start: .*{message}"):
        files.calls(table(title, *cells), timezone=zone)


HEADER = "id,source,destination,bandwidth,start,duration,profit\n"


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (f"a,x,y,1G,{T0},1h,5\nb,x,y,1G,{T0},1h,", "1 of 2 alternatives have no profit"),
        (f"a,x,y,400,{T0},1h,5", "(a) ask for under 64 kbit/s"),
        (f"a,x,y,1G,{T0},2,5", "(a) last under 10 s"),
        ("a,x,y,1G,7,1h,5", "(a) start before 2000"),
        (f"a,x,y,1G,{T0},1h,5\nTotal,,,1G,,1h,5", "skipped row 3, 'Total'"),
    ],
)
def test_what_is_implausible_gets_a_notice(files, rows, note):
    files.calls(HEADER + rows)
    assert note in files.notes and "\n" not in files.notes


def test_a_date_that_json_gives_as_a_number_gets_a_notice(files):
    call = {"id": "a", "source": "x", "destination": "y", "bandwidth": "1G", "duration": "1h"}
    files.calls([call | {"start": 20350101}])
    assert "counts Unix seconds" in files.notes


def test_a_row_carries_constraints_and_a_match(files):
    header = "Avoid nodes,Excluded links,Max hops,Max latency (ms),Protocol,Destination port"
    text = f'{HEADER.strip()},{header}\na,x,y,1G,{T0},1h,5,"bsl, New York",l1;l2,3,20,tcp,873\n'
    (call,) = files.calls(text + f"a,x,y,1G,{T0},2h,6,,,,,,\n")
    assert call.constraints == PathConstraints(("bsl", "New York"), ("l1", "l2"), 3, 20_000)
    assert call.match == FlowMatch(protocol=6, destination_port=873)
    assert len(call.alternatives) == 2 and not files.notes
    with pytest.raises(InvalidInput, match="row 3, constraints: differs from row 2"):
        files.calls(text + f"a,x,y,1G,{T0},2h,6,,,4,,,\n")
    with pytest.raises(InvalidInput, match="row 2, max_hops: must be a whole number"):
        files.calls(text.replace(",3,", ",many,"))


def test_a_row_can_be_flexible(files):
    header = "id,source,destination,Volume (TB),Earliest start,Deadline,Max bandwidth\n"
    (call,) = files.calls(f"{header}a,x,y,2,{T0},2035-01-02T00:00Z,10G\n")
    expected = Flexible("x", "y", T0, deadline=T0 + DAY, volume=16 * 10**12, max_bandwidth=10**10)
    assert call.flexible == (expected,) and not call.alternatives


def test_a_zone_in_one_header_holds_for_the_other_times(files):
    text = "id,from,to,rate,Start (UTC),End\nc,x,y,1G,2035-01-01 09:00,2035-01-01 12:00\n"
    ((only,),) = (call.alternatives for call in files.calls(text, timezone=ZURICH))
    assert (only.start, only.duration) == (T0 + 9 * HOUR, 3 * HOUR)


@pytest.mark.parametrize(
    ("title", "cell", "notice"),
    [
        ("Date;Start", "2035-02-02;2035-01-01 09:00Z", "ignored the column date"),
        ("Start (UTC);Time zone", "2035-01-01 09:00;Asia/Tokyo", "ignored 'UTC' in a header"),
        ("Start;Deadline", "2035-01-01 09:00Z;2035-01-02 09:00Z", ""),
        ("Start;Deadline", "900;2035-01-02 09:00Z", "start before 2000"),
    ],
)
def test_columns_that_disagree_and_odd_flexible_calls_are_reported(files, title, cell, notice):
    files.calls(table(title, cell))
    assert notice in files.notes and bool(notice) == bool(files.notes)


def test_a_volume_without_its_unit_gets_a_notice(files):
    files.calls(f"id,from,to,volume,max_bandwidth,deadline\nc,x,y,40,10,{T0}\n")
    assert "counts bytes" in files.notes and "counts bit/s" in files.notes


def test_an_id_may_begin_like_a_comment(files):
    header = "id,from,to,rate,start,duration,profit,tenant,class,movable,notice,max_hops,protocol"
    calls = files.calls(f"{header}\n# a remark\n#1,x,y,1G,{T0},1h,,,,,,,\n")
    assert [call.id for call in calls] == ["#1"]
