"""The notices of a reading, and the unit of its bare rates."""

import pytest

from cac_controller import InvalidInput
from cac_controller.formats.reading import parse_rate_unit
from tests.formats.test_call_ports import CALL, PLAIN, as_csv, as_workbook, as_yaml

MBIT = 10**6
ASYMMETRIC = "a,b,capacity\n" + "".join(f"n{n},m{n},500\nm{n},n{n},600\n" for n in range(250))


def test_one_kind_of_notice_never_crowds_out_another(files):
    files.network(ASYMMETRIC)
    assert "a bare number counts bits per second" in files.notes and "--rate-unit" in files.notes
    assert len(files.notes.splitlines()) < 30


def test_notices_of_a_kind_stand_together_and_the_rest_are_counted(files):
    row = "c,x,y,1G,2035-01-01T00:00Z,60\n"
    files.calls("id,from,to,rate,start,duration,profit\n" + f"{row}# a remark\n" * 25)
    notes = files.notes.splitlines()
    assert all("is short" in note for note in notes[:20])
    assert all("skipped row" in note for note in notes[21:41])
    assert notes[20] == notes[41] == "and 5 more of that kind"


def test_the_unit_applies_to_a_networks_bare_rates(files):
    assert set(files.links(ASYMMETRIC, "capacity", rate_unit=MBIT)) == {(500 * MBIT,)}
    assert "bare number" not in files.notes
    titled = "a,b,capacity (Gbit/s)\nx,y,10\n"
    assert files.links(titled, "capacity", rate_unit=MBIT) == [(10**10,)]


@pytest.mark.parametrize("form", [as_csv, as_workbook, as_yaml])
def test_the_unit_applies_to_a_calls_bare_rates(files, form):
    given = CALL | {"bandwidth": 2.5, "reverse_bandwidth": "64k"}
    (one,) = files.calls(form(given), rate_unit=MBIT)[0].alternatives
    assert (one.bandwidth, one.reverse_bandwidth) == (2_500_000, 64_000)


def test_the_unit_applies_to_the_plain_form_that_programs_write(files):
    given = {"id": "c", "alternatives": [PLAIN | {"bandwidth": 400, "profit": 1}]}
    assert files.calls([given], rate_unit=MBIT)[0].alternatives[0].bandwidth == 400 * MBIT


def test_units():
    assert [parse_rate_unit(each) for each in ("Mbit/s", "G", "kB/s")] == [MBIT, 10**9, 8000]
    for wrong in ("10M", "", "MB", "fast"):
        with pytest.raises(InvalidInput, match="is not a unit"):
            parse_rate_unit(wrong)


def test_ports_that_look_like_slips_are_noted(files):
    ports = [
        {"node": "x", "name": "p", "capacity": 10},
        {"node": "w", "name": "p", "capacity": "1G"},
    ]
    files.network({"links": [{"a": "x", "b": "y", "capacity": "1G"}], "ports": ports})
    assert "(x:p: 10 bit/s)" in files.notes and files.notes.endswith("have no link: w")
