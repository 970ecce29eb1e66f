import json

import pytest

from cac_controller import InvalidInput, Link, Network
from tests.support.builders import NET, hoses, links


def test_a_live_network_that_fits_only_while_whole_exits_with_0_and_then_1(invoke, client):
    client.apply_network(NET, Network(links("ab", "bd", "ac", "cd"), hoses("ad", 150)))
    whole = invoke(f"check-hoses --network {NET}")
    assert whole.exit_code == 0 and "could grow by a factor of 1.333" in whole.stdout
    failing = invoke(f"check-hoses --network {NET} --failures")
    assert failing.exit_code == 1 and "4 of 4 failures" in failing.stdout
    assert "must shrink by a factor of 0.6666" in failing.stdout
    client.set_link_state(NET, "a-b", down=True)
    result = invoke(f"check-hoses --network {NET} --json")
    assert json.loads(result.stdout)["intact"]["links"][0] == {
        "resource": "link a-c from a",
        "capacity": 100,
        "worst_load": 150,
        "overflows": True,
        "traffic": [{"source": "a", "destination": "d", "bandwidth": 150}],
    }
    assert result.exit_code == 1 and "a-b" in result.stderr


def test_the_links_own_metrics_choose_the_paths_unless_a_flag_says_otherwise(invoke, client):
    narrow = Link("a", "b", 10, id="a-b", metric=3)
    client.apply_network(NET, Network((narrow, *links("ac", "cb")), hoses("ab", 50)))
    line = f"check-hoses --network {NET}"
    assert [invoke(line + flag).exit_code for flag in ("", " --metric hops")] == [0, 1]


def test_hoses_can_come_from_a_second_file(invoke, tmp_path):
    (table := tmp_path / "hoses.csv").write_text("node,ingress,egress\nzrh,14G,14G\ngva,14G,14G\n")
    line = f"check-hoses examples/network.yaml --hoses {table}"
    assert [invoke(f"{line} --routing {way}").exit_code for way in ("shortest", "best")] == [1, 0]
    table.write_text("node,ingress,egress\nzrh,1G,1G\ngvb,1G,1G\n")
    with pytest.raises(InvalidInput, match="did you mean 'gva'"):
        invoke(line)
    with pytest.raises(InvalidInput, match="needs links, and hoses"):
        invoke("check-hoses examples/network.yaml")


def test_a_failure_that_cuts_a_site_off_gives_no_leave_to_grow(invoke, client):
    client.apply_network(NET, Network(links("ab", "bc"), hoses("ac", 10)))
    result = invoke(f"check-hoses --network {NET} --failures")
    assert result.exit_code == 1 and "after 2 of 2 failures.\n" in result.stdout
