import re

import numpy as np

from cac_controller import Network, Place
from cac_controller.report import maps
from cac_controller.report.page import render
from tests.support.builders import NET, call, links


def spots(network):
    picture = maps.draw(network, maps.Loads({}, {}))
    found = re.findall(r'<title>(\w+)</title><circle cx="([\d.]+)" cy="([\d.]+)"', picture)
    return {node: np.array([float(x), float(y)]) for node, x, y in found}


def test_a_map_keeps_north_up_crosses_the_date_line_and_parts_the_routers_of_one_site():
    places = Place("t", 35, 140), Place("s", 47, -122), Place("r", 47, -122), Place("h", 21, -158)
    at = spots(Network(links("th", "hs", "sr", "tx", "xs"), places=places))
    assert at["t"][0] < at["h"][0] < at["s"][0] and at["s"][1] < at["t"][1] < at["h"][1]
    assert at["t"][0] < at["x"][0] < at["s"][0]
    assert 20 < np.hypot(*(at["s"] - at["r"])) < 70


def test_a_stored_batchs_page_counts_a_displaced_call_as_accepted(client):
    client.register_topology(NET, links("ab", "cd"))
    calls = [call("lost", 60, profit=5), call("outbid", 60), call("huge", 500)]
    client.submit_calls(
        NET, [*calls, call("brief", 80, 0, 1, ends="cd"), call("far", 1, 900, 999, ends="cd")]
    )
    summary = client.commit_batch(NET).summary
    client.set_link_state(NET, "a-b", down=True)
    page = render("", client.get_network(NET).network, list(client.list_calls(NET)), summary)
    assert "3 of 5 calls accepted" in page and "Since the decision: 1 displaced." in page
    reasons = re.findall(r'<tr><td>([\w ]+)</td><td class="number">(\d+)', page)
    assert sorted(reasons) == [("outbid", "1"), ("too large", "1")]
    assert "c-d, 100 bit/s: 80%" in page and "a-b, 100 bit/s: down" in page
