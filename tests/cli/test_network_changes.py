"""What `cac network` says before a change, and the flags that let it go on."""

import pytest

from cac_controller import CacError
from tests.support.builders import NET, call, links

WINDOW = f"network maintain {NET} work --link a-b --start 2035-01-01T00:01Z --end 2035-01-01T00:02Z"


@pytest.fixture(autouse=True)
def running_call(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    service.at(0)
    client.admit_call(NET, call("x", 60, 0, 300))


def test_a_refusal_offers_allow_moves_and_that_goes_on(run):
    with pytest.raises(CacError, match=r"1 reservation would move.*--allow-moves"):
        run(WINDOW)
    said = run(f"{WINDOW} --allow-moves")
    assert "1 reservations moved" in said and "a → c → b" in said


def test_a_dry_run_prints_the_changes_and_a_token_that_makes_them(run):
    run(f"network fail {NET} a-c")
    said = run(f"{WINDOW} --dry-run")
    assert "add window work: link a-b" in said and "displaced  " not in said
    token = said.split()[-1]
    assert run(f"{WINDOW} --dry-run --json")["preview_token"] == token
    with pytest.raises(CacError, match="more than the dry run showed"):
        run(f"network fail {NET} a-b --preview-token {token}")
    with pytest.raises(CacError, match="is empty"):
        run(f"{WINDOW} --force --preview-token ''")
    assert run(f"{WINDOW} --preview-token {token} --json")["seconds_lost"] == 60


def test_what_was_set_on_a_link_outlasts_the_same_table(run, client, tmp_path):
    (tmp_path / "links.csv").write_text("a,b,capacity\na,b,100\na,c,100\nc,b,100\n")
    run(f"network link {NET} a-b --latency 4ms --risk-group duct")
    register = f"network register {NET} {tmp_path}/links.csv"
    assert "would stay as it is" in run(f"{register} --dry-run")
    run(register)
    link = client.get_network(NET).network.links[0]
    assert (link.latency_us, link.risk_groups) == (4000, ("duct",))


@pytest.mark.parametrize("name", ["n.yaml", "n.json"])
def test_failures_are_shown_and_survive_an_export(run, service, client, tmp_path, name):
    run(f"network fail {NET} --node c"), run(f"network restore {NET} a-c")
    run(f"network fail {NET} b-c --expected-duration 1h")
    shown = run(f"network show {NET}")
    assert "node c" in shown and "except a-c" in shown and "link b-c" in shown
    run(f"network export {NET} {tmp_path}/{name}")
    service.at(10)
    run(f"network register twin {tmp_path}/{name}")
    assert client.get_network("twin") == client.get_network(NET)


def test_an_export_without_failures_still_brings_its_short_outages(run, client, tmp_path):
    (tmp_path / "old.yaml").write_text(
        "whole: true\n"
        "down_until: {a-b: 2035-01-01T01:00Z, b-c: 2034-01-01T00:00Z}\n"
        "network:\n  links:\n"
        + "".join(
            f"  - {{a: {a}, b: {b}, capacity: 1G, down: true}}\n" for a, b in ("ab", "bc", "cd")
        )
    )
    run(f"network register old {tmp_path}/old.yaml")
    found = [(k.down, k.down_until % 86_400) for k in client.get_network("old").network.links]
    assert found == [(True, 3600), (False, 0), (True, 0)]


def test_restoring_a_node_names_its_links_that_stay_down(run, invoke):
    run(f"network fail {NET} a-c --node c")
    assert "keep these links down: a-c\n" in invoke(f"network restore {NET} --node c").stderr
    assert not invoke(f"network restore {NET} --node b").stderr


@pytest.mark.parametrize(
    ("failure", "is_noted"),
    [("link: a-b", True), ("node: a", True), ("node: typo", True), ("node: c", False)],
)
def test_a_files_failure_that_takes_no_link_down_is_noted(invoke, tmp_path, failure, is_noted):
    (tmp_path / "n.yaml").write_text(
        f"whole: true\nfailures: [{{{failure}}}]\nnetwork:\n  links:\n"
        "  - {a: a, b: b, capacity: 1G}\n  - {a: b, b: c, capacity: 1G, down: true}\n"
    )
    said = invoke(f"network register new {tmp_path}/n.yaml").stderr
    assert ("take no link down" in said) == is_noted
