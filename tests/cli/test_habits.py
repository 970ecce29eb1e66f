"""Times as people type them, and answers and errors that say what they need to know."""

import re
import time

import pytest
import trustme
import typer
from typer.testing import CliRunner

from cac_controller import CacError, InvalidInput
from cac_controller.cli.main import app
from cac_controller.cli.times import Clock
from cac_controller.model.times import parse_zone
from tests.support.builders import T0
from tests.support.service import Service

HOUR, DAY = 3600, 86_400
NOW = T0 - 1000  # on the last day of 2034 in UTC, and the first of 2035 in Zurich
ZURICH = parse_zone("Europe/Zurich")
SMALL = "zrh gva --bandwidth 1M"


@pytest.fixture
def net(run):
    run("network register n examples/network.yaml")


@pytest.mark.parametrize(
    ("text", "zone", "seconds"),
    [
        ("now", None, NOW),
        ("+2h", None, NOW + 2 * HOUR),
        ("now - 1h30m", None, NOW - 5400),
        ("in 3 days", None, NOW + 3 * DAY),
        ("tomorrow 09:00", ZURICH, T0 + DAY + 8 * HOUR),
        ("Tomorrow at 9:00 pm", ZURICH, T0 + DAY + 20 * HOUR),
        ("tomorrow 09:00Z", ZURICH, T0 + 9 * HOUR),
        ("today 09:00+02:00", None, T0 + 7 * HOUR),
        ("today", ZURICH, T0 - HOUR),
        ("20350102", ZURICH, T0 + 23 * HOUR),
        (str(T0), None, T0),
    ],
)
def test_a_time_is_read_as_people_type_it(text, zone, seconds):
    assert Clock(NOW, zone).read(text) == seconds


def test_tomorrow_keeps_its_local_time_over_a_clock_change():
    saturday_noon = T0 + 82 * DAY + 11 * HOUR  # 24 March 2035, before summer time begins
    assert Clock(saturday_noon, ZURICH).read("tomorrow 12:00") == saturday_noon + 23 * HOUR


def test_tomorrow_without_a_zone_is_this_machines_and_says_so(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        seconds = Clock(NOW).read("tomorrow 09:00")
    time.tzset()
    assert seconds == T0 + DAY and "2035-01-02T09:00:00+09:00" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["+2", "+2x", "tomorrow 25:00", "+99999999w", "soon"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InvalidInput, match="--start"):
        Clock(NOW, ZURICH).start("--start", text)


def commands(command=None, words=()):
    command = command or typer.main.get_command(app)
    yield words, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, name))


def options_of(command):
    return {name for each in command.params for name in (*each.opts, *each.secondary_opts)}


def test_every_command_that_takes_a_time_takes_a_zone_and_no_help_shows_a_bool():
    for words, command in commands():
        if options_of(command) & {"--start", "--end", "--deadline"}:
            assert "--timezone" in options_of(command), words
        result = CliRunner().invoke(app, [*words, "--help"])
        assert "--help" in result.stdout and "bool" not in result.stdout.lower(), words


def test_times_are_read_and_printed_in_a_zone(run, net):
    zone = "--timezone Europe/Zurich"
    said = run(f"calls admit n x {SMALL} --start 'tomorrow 09:00' --end 'tomorrow 10:30' {zone}")
    assert "2035-01-02 09:00–10:30+01:00" in said
    assert "2035-01-02 08:00–09:30Z" in run("calls list n")
    assert "2035-01-02 09:00–10:30+01:00" in run(f"calls show n x {zone}")
    assert "x" not in run("calls list n --start now --end +2h").split()
    for question in ("calls availability n zrh gva", "network resources n zrh->gva"):
        assert "2035-01-02T00:43:20+01:00" in run(f"{question} --start +1d {zone}")
    run("network maintain n w --link gva-zrh --start +5d --end +6d")
    (window,) = run("network show n --json")["network"]["maintenance"]
    assert (window["start"], window["end"]) == (NOW + 5 * DAY, NOW + 6 * DAY)
    found = run(f"calls earliest n {SMALL} --duration 1h --start +1h --json")
    assert found["reservation"]["start"] == NOW + HOUR


def test_json_and_files_stay_in_utc(run, net, tmp_path):
    run("calls submit n examples/calls.csv")
    run(f"batch commit n --timezone Asia/Tokyo --csv {tmp_path}/d.csv")
    assert "+09:00" not in (tmp_path / "d.csv").read_text()
    assert run("calls list n --json --timezone Asia/Tokyo") == run("calls list n --json")


def test_an_end_stands_for_a_duration(run, net):
    def interval(line):
        booked = run(f"calls {line} --json")["reservation"]
        return booked["start"] - NOW, booked["end"] - NOW

    assert interval(f"admit n a {SMALL} --end +1h") == (0, HOUR)
    assert interval(f"admit n b {SMALL} --start +1h --end +2h") == (HOUR, 2 * HOUR)
    assert interval("modify n b --end +3h") == (HOUR, 3 * HOUR)
    assert interval("modify n b --start now") == (0, 2 * HOUR)
    with pytest.raises(InvalidInput, match="--end: must be after the start"):
        run(f"calls admit n c {SMALL} --start +2h --end +1h")


def test_check_exits_with_1_on_a_rejection(invoke, net):
    asks = ("a --bandwidth 1M --check", "b --bandwidth 9T --check", "c --bandwidth 9T")
    results = [invoke(f"calls admit n {ask} zrh gva --duration 1h") for ask in asks]
    assert [result.exit_code for result in results] == [0, 1, 0]
    assert "b is rejected" in results[1].stdout


def test_show_gives_all_about_a_call_and_list_its_tenant(run, net):
    run("network class n gold --dscp 10")
    run(
        f"calls admit n x {SMALL} --start +1h --duration 1h --tenant acme --traffic-class gold "
        "--movable path --notice 5m --max-hops 3 --max-latency 20ms --exclude-node bsl "
        "--destination-prefix 192.0.2.0/24 --protocol tcp --destination-port 873"
    )
    shown = " ".join(run("calls show n x --tenant acme").split())
    for fact in (
        *("Tenant acme", "Class gold", "DSCP 10", "Links gva-zrh", "its path, until 5m before"),
        *("Avoids nodes bsl", "Most hops 3", "20 ms", "prefix 192.0.2.0/24", "port 873"),
    ):
        assert fact in shown
    assert re.search(r"x +acme +reserved", run("calls list n"))


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("calls show core backup-7", "the tenant 'acme' has one, so pass --tenant"),
        ("calls cancel core backup7 --tenant acme", "did you mean 'backup-7'"),
        ("calls modify core backup7 --profit 2", "did you mean 'backup-7'.*--tenant"),
        ("calls confirm core plain --tenant acme", "leave out --tenant"),
        ("calls reroute core zzz", "if it is a tenant's, pass --tenant"),
        ("calls list cor", "did you mean 'core'"),
        ("calls availability core ZRH gva", "did you mean 'zrh'"),
        ("network resources core 'ingres zrh'", "did you mean 'ingress zrh'"),
        ("network resources core gva-zrh", "did you mean 'link zrh → gva' or 'link gva → zrh'"),
        ("network fail core 'zrh -> gva'", "did you mean 'gva-zrh'"),
        ("calls modify core plain --end now", "--end: must lie ahead; `cac calls cancel`"),
        ("network resources core 'zrh -> gav'", "did you mean 'link zrh → gva'"),
    ],
)
def test_what_is_not_found_gets_a_hint(run, line, hint):
    run("network register core examples/network.yaml")
    run(f"calls admit core backup-7 {SMALL} --duration 1h --tenant acme")
    run(f"calls admit core plain {SMALL} --duration 1h")
    run("network hose core zrh --ingress 1G --egress 1G")
    with pytest.raises(CacError, match=hint):
        run(line)


def test_a_filter_that_can_match_nothing_says_why(invoke, net):
    assert "did you mean 'zrh'" in invoke("calls list n --node zhr").stderr


def test_people_read_a_direction_as_an_arrow_and_scripts_by_its_name(run, net):
    run("calls submit n examples/calls.csv")
    preview = run("batch commit n --dry-run")
    assert re.search(r"dataset +outbid: link zrh → gva", preview)
    (rejected,) = run("batch commit n --dry-run --json")["rejected"]
    assert (
        rejected["id"] == "dataset" and "link gva-zrh from zrh" in rejected["rejection"]["reason"]
    )
    said = run("batch commit n") + run("calls show n dataset") + run("network resources n")
    assert said.count("link zrh → gva") > 2 and " from zrh" not in said
    for name in ("link gva-zrh from zrh", "zrh → gva", "zrh->gva", "link zrh > gva"):
        (line,) = run(f"network resources n '{name}' --json")["resources"]
        assert line["name"] == "link gva-zrh from zrh"
    run("network link n spare --between zrh gva --capacity 1G")
    with pytest.raises(
        CacError, match=r"'link zrh → gva \(gva-zrh\)' or 'link zrh → gva \(spare\)'"
    ):
        run("network resources n 'zrh -> gva'")


def test_tls_that_is_forgotten_or_unwanted_is_named(run, instant_retries, tmp_path):
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    secure = Service(str(tmp_path / "tls.db"), tls_cert=pem, tls_key=pem)
    with secure, pytest.raises(CacError, match="expects TLS; pass --tls"):
        run(f"network list --server {secure.address}")
    with pytest.raises(CacError, match="does not speak TLS"):
        run("network list --tls")


BAD_VALUES = ("2035-01-01 09:00", "03/04/2035 09:00Z", "?")
BAD_FILES = {
    "zone.csv": b"id,source,destination,bandwidth,start,duration\nx,zrh,gva,1G,03/04/2035,1h\n",
    "bare.csv": b"a,b\nzrh,gva\n",
    "code.yaml": "заказ: заказ\n".encode("cp1251"),
}


UNENDING = ("demo", "serve", "web", "edge", "openflow", "watch")


def test_an_error_never_recommends_an_option_that_its_command_lacks(invoke, net, tmp_path):
    """Gives each option of each command values that ask for a zone, a date order or an encoding."""
    for name, content in BAD_FILES.items():
        (tmp_path / name).write_bytes(content)
    usual = {"network": "n", "name": "n", "source": "zrh", "destination": "gva", "id": "1"}
    usual |= {"bandwidth": "1M", "duration": "1h", "policy": "first-come", "state": "on"}
    recommended = set()
    for words, command in commands():
        if hasattr(command, "commands") or words[-1] in UNENDING:
            continue
        if words[-1] in ("delete", "export", "backup", "copy", "verify"):
            continue
        required = {each: usual.get(each.name, "x") for each in command.params if each.required}
        tries = [required]
        for each in command.params:
            if each.name in ("start", "end", "deadline", "latest_start", "hold", "every"):
                tries += [required | {each: value} for value in BAD_VALUES]
            elif each.name in ("file", "problem"):
                tries += [required | {each: tmp_path / name} for name in BAD_FILES]
        for given in tries:
            line = [
                f"{each.opts[0]} '{value}'" if each.opts[0].startswith("-") else f"'{value}'"
                for each, value in given.items()
            ]
            try:
                message = invoke(" ".join([*words, *line])).stderr
            except CacError as error:
                message = str(error)
            named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", message)) - {"--help"}
            assert named <= options_of(command), (words, message)
            recommended |= named
    assert {"--timezone", "--date-order", "--encoding", "--default-capacity"} <= recommended


@pytest.mark.parametrize(
    "line",
    [
        "calls admit n x zrh gva --bandwidth 400 --duration 1h",
        "calls admit n x zrh gva --bandwidth 400M --duration 2",
        "network link n gva-zrh --capacity 100",
        "network quota n acme 20",
    ],
)
def test_a_flag_without_its_unit_gets_a_notice(invoke, net, line):
    assert "a bare number counts" in invoke(line).stderr
