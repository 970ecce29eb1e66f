"""The manual's page on ports runs as written, and flags change a circuit's ports and tags."""

import re
from pathlib import Path

from cac_controller import Alternative, Call
from tests.support.builders import NET
from tests.support.ports import admitted, triangle

PAGE = (Path(__file__).parents[2] / "docs/ports.md").read_text()


def test_the_page_on_ports_runs_and_prints_what_it_says(run, client, capsys):
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", PAGE, re.DOTALL):
        if language == "python":
            exec(code, {"Alternative": Alternative, "Call": Call, "client": client})
            assert capsys.readouterr().out == code.rpartition("# ")[2]
            continue
        for line in code.replace("\\\n", "").splitlines():
            command, _, expected = line.removeprefix("cac ").partition("# ")
            printed = run(command)
            assert printed == f"{expected}\n" if expected else printed
    lab = client.get_call("metro", "lab")
    assert (lab.reservation.tags, lab.reservation.egress_port) == ((150, None), "")
    assert [each["id"] for each in run("calls list metro --label team=bio --json")["calls"]] == [
        "lab"
    ]
    assert run("network vlans metro gva:eth7 --json") == {"vlans": "150-199,201-299,untagged"}


def test_a_call_that_becomes_flexible_keeps_one_port_and_leaves_the_other(run, client):
    admitted(triangle(client), "x", "6", "9")
    run(f'calls modify {NET} x --latest-start +2h --egress-port ""')
    booked = client.get_call(NET, "x").reservation
    assert (booked.ingress_port, booked.egress_port, booked.tags) == ("p", "", (6, None))
