from zoneinfo import ZoneInfo

import pytest

from cac_controller import Alternative, Call, PathConstraints, Recurrence
from cac_controller.client import InvalidInput
from tests.support.builders import T0

RULE = "FREQ=WEEKLY;BYDAY=MO,FR;COUNT=4"
WANTED = [
    Call(
        "line",
        (Alternative("a", "b", 10**9, T0, 0, 1.0, 2 * 10**8, open_ended=True),),
        constraints=PathConstraints(protection="node"),
    ),
    Call(
        "weekly",
        (Alternative("a", "b", 10**9, T0, 3600),),
        constraints=PathConstraints(via_nodes=("c", "d")),
        recurrence=Recurrence(RULE, "Europe/Zurich"),
    ),
]
TABLE = f"""ID,From,To,Bandwidth,Reverse bandwidth (Mbit/s),Start (Europe/Zurich),Duration,Open ended,Protection,Via,RRULE
line,a,b,1G,200,2035-01-01 01:00,,yes,Node,,
weekly,a,b,1G,,2035-01-01 01:00,1h,no,,c; d,"{RULE}"
"""  # noqa: E501
DOCUMENT = f"""calls:
  - {{id: line, source: a, destination: b, bandwidth: 1G, reverse_bandwidth: 200M, start: {T0},
     open_ended: true, constraints: {{protection: node}}}}
  - {{id: weekly, source: a, destination: b, bandwidth: 1G, start: {T0}, duration: 1h,
     constraints: {{via_nodes: [c, d]}}, recurrence: {{rule: "{RULE}", time_zone: Europe/Zurich}}}}
"""


@pytest.mark.parametrize("content", [TABLE, DOCUMENT], ids=["table", "document"])
def test_every_kind_of_circuit_can_be_written(files, content):
    assert (files.calls(content), files.notes) == (WANTED, "")


def test_a_header_in_capitals_still_names_its_zone(files):
    header, rows = TABLE.split("\n", 1)
    assert files.calls(f"{header.upper()}\n{rows}")[1] == WANTED[1]


def test_a_series_without_a_zone_takes_the_option_or_says_that_it_is_in_utc(files):
    content = DOCUMENT.replace(", time_zone: Europe/Zurich", "")
    assert files.calls(content, timezone=ZoneInfo("Europe/Zurich")) == WANTED
    assert files.calls(content)[1].recurrence == Recurrence(RULE) and "in UTC" in files.notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",,yes", ",1h,yes", "row 2, duration: cannot go"),
        ("Node", "yes", "row 2, protection: must"),
    ],
)
def test_a_row_in_doubt_is_refused(files, old, new, message):
    with pytest.raises(InvalidInput, match=message):
        files.calls(TABLE.replace(old, new))


def test_both_directions_of_a_link_give_their_risk_groups(files):
    table = "a,b,capacity,SRLG\nx,y,1G,duct; bridge\ny,x,1G,tunnel\nx,z,1G,\n"
    assert files.links(table, "risk_groups") == [(("duct", "bridge", "tunnel"),), ((),)]
