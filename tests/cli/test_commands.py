import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import check
from benchmarks.workload import generate
from tests.support.commands import cac
from tests.support.service import CAC, free_port

ROOT = Path(__file__).parents[2]
EXAMPLE = ["--network", ROOT / "examples/network.yaml", "--calls", ROOT / "examples/calls.csv"]


def cac_process(*words):
    return subprocess.run([*CAC, *words], capture_output=True, text=True, timeout=200)


def check_failure(result, code, message):
    assert (result.returncode, result.stdout) == (code, "")
    assert message in result.stderr and "Traceback" not in result.stderr


def test_solve_prints_one_object_that_an_outside_check_accepts(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(problem := generate("mesh 300")))
    result = cac_process("solve", tmp_path / "p.json", "--time-limit", "1", "--json")
    decision = json.loads(result.stdout)  # so no library has printed beside it
    assert check.profit_of(problem, decision) > decision["first_come_profit"]
    assert decision["guarantee"] is None and all(entry["reason"] for entry in decision["rejected"])


def test_solve_shows_people_a_table_and_saves_files(tmp_path):
    output = cac(
        "solve", *EXAMPLE, "--report", tmp_path / "r.html", "--csv", tmp_path / "d.csv"
    ).stdout
    assert "124 (optimal)" in output and "outbid: link zrh → gva" in output
    assert (
        "<svg" in (tmp_path / "r.html").read_text()
        and len((tmp_path / "d.csv").read_text().splitlines()) == 6
    )


def test_ctrl_c_prints_the_best_so_far(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(problem := generate("hose 3000")))
    ours, terminal = pty.openpty()
    command = [*CAC, "solve", tmp_path / "p.json", "--time-limit", "1h", "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "150"},
        # A shell's background jobs ignore Ctrl-C, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while b"of at most" not in shown:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            printed, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert check.profit_of(problem, json.loads(printed)) > 0
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["solve", "absent.json"], 2, "absent.json: cannot be read"),
        (["solve", *EXAMPLE, "--time-limit", "0"], 2, "--time-limit"),
        (["solve", *EXAMPLE, "--report", "/absent/r.html"], 2, "cannot be written"),
        (["solve", ROOT / "examples/network.yaml"], 2, "--network and --calls"),
        (["network", "list", "--server", f"127.0.0.1:{free_port()}"], 1, "no service at"),
    ],
    ids=["absent", "limit", "unwritable", "half", "unreachable"],
)
def test_failures_have_a_cause_and_no_traceback(instant_retries, words, code, message):
    check_failure(cac(*words), code, message)


def test_a_process_that_fails_prints_its_cause_and_no_traceback():
    check_failure(cac_process("serve", "--listen", "nowhere"), 2, "CAC_LISTEN")


def test_help_imports_nothing_heavy():
    probe = (
        "import sys, cac_controller.cli.main; print({'numpy', 'grpc', 'sqlalchemy', 'networkx'} "
        "& set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"


def test_every_command_in_the_manual_runs(run):
    pages = "".join(
        (ROOT / f"docs/{page}.md").read_text()
        for page in ("api", "reservations", "circuits", "outages", "commands", "diffserv")
    )
    lines = re.findall(
        r"^cac ((?:network|batch|calls (?!watch)).*?)(?: +#.*)?$",
        pages.replace("\\\n", ""),
        re.MULTILINE,
    )
    assert len(lines) > 15 and all(run(line) for line in lines)


def test_a_server_is_driven_from_the_command_line(run, tmp_path):
    run("network register n examples/network.yaml")
    assert run("calls submit n examples/calls.csv --json") == {"submitted": 5, "batch": 1}
    assert (
        run("batch commit n --dry-run --json")["profit"]
        == run("batch commit n --json")["profit"]
        == 124
    )
    assert [call["id"] for call in run("calls list n --state rejected --json")["calls"]] == [
        "dataset"
    ]
    run(f"batch show n 1 --report {tmp_path}/r.html")
    assert "Batch 1 of n" in (tmp_path / "r.html").read_text()
    run("calls admit n '[red]x' zrh gva --bandwidth 1M --duration 1m")
    assert "[red]x" in run("calls list n")
    (tmp_path / "n.json").write_text(json.dumps(shown := run("network show n --json")))
    run(f"network register twin {tmp_path}/n.json")
    assert run("network show twin --json") == shown
    run("network delete n --force")
    assert run("network list --json") == {"networks": ["twin"]}


def test_modify_changes_only_what_is_named_unless_it_replaces(run):
    run("network register n examples/network.yaml"), run("network class n gold --dscp 10")
    asked = "zrh gva --bandwidth 1M --start 2035-02-01T00:00Z --duration 1h"
    extras = "--profit 7 --traffic-class gold --max-hops 3 --protocol udp"
    before = run(f"calls admit n x {asked} {extras} --json")
    before["alternatives"][0]["bandwidth"] = 2_000_000
    after = run("calls modify n x --bandwidth 2M --json")
    for field in ("alternatives", "traffic_class", "constraints", "match"):
        assert after[field] == before[field]
    assert not run(f"calls modify n x {asked} --replace --json").get("traffic_class")


def test_legs_reach_the_listing_the_export_and_the_report(run, tmp_path):
    run("network register n examples/network.yaml")
    run("calls submit n examples/calls.csv"), run("batch commit n")
    run(
        "network maintain n w --node zrh --whole-node --force "
        "--start 2035-01-01T02:10Z --end 2035-01-01T02:20Z"
    )
    split = [
        c
        for c in run("calls list n --json")["calls"]
        if len((c.get("reservation") or {}).get("legs", ())) == 3
    ]
    assert split and "no path" in run(f"calls show n {split[0]['id']}")
    run(f"batch show n 1 --report {tmp_path}/r.html --csv {tmp_path}/d.csv")
    assert (tmp_path / "d.csv").read_text().count("no path") == len(split)


def test_circuits_and_rules_reach_the_commands_the_export_and_the_report(run, tmp_path):
    run("network register n examples/network.yaml")
    run("network link n gva-zrh --risk-group lake")
    run("network rules n acme --no-class --max-duration 30d --batches-only")
    run(f"network export n {tmp_path}/n.yaml"), run(f"network register twin {tmp_path}/n.yaml")
    assert run("network show twin --json") == (shown := run("network show n --json"))
    assert shown["rules"][0]["classes"] == [] and "lake" in run("network show twin")
    (tmp_path / "c.csv").write_text(
        "id,source,destination,bandwidth,reverse_bandwidth,start,open_ended,protection\n"
        "line,zrh,gva,1G,200M,2035-01-01T00:00Z,yes,link\n"
    )
    run(f"calls submit n {tmp_path}/c.csv"), run("batch commit n")
    run(f"batch show n 1 --report {tmp_path}/r.html --csv {tmp_path}/d.csv")
    text = "1 Gbit/s and 200 Mbit/s back, zrh → gva (backup zrh → bsl → gva), from 2035"
    assert text in (tmp_path / "r.html").read_text() and text in run("calls show n line")
    assert '200000000,"zrh > bsl > gva"' in (tmp_path / "d.csv").read_text()
    assert text.replace("1 G", "2 G") in run("calls modify n line --bandwidth 2G")
    (asked,) = run("calls modify n line --duration 1h --json")["alternatives"]
    assert (asked["duration"], asked["open_ended"], asked["reverse_bandwidth"]) == (
        3600,
        False,
        2e8,
    )
    assert "and 2 more" in run("calls modify n line --repeat 'FREQ=DAILY;COUNT=3'")
    run(f"calls cancel n line --occurrence {asked['start'] + 86_400}")
    assert "and 2 more" in run("calls modify n line --repeat 'FREQ=DAILY;COUNT=4'")
    assert "1 unprotected" in run("network fail n gva-zrh")
    assert "unprotected" in run("calls list n")
