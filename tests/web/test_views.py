"""What the pages say and the forms do, as far as that needs no browser."""

import html
import re
from urllib.parse import quote, urlencode

import pytest

from cac_controller import Alternative, Call, Network, Port
from cac_controller.cli.demo_backbone import NAME, Life
from cac_controller.web.console import PAGES
from tests.support.builders import NET, T0, call, hoses

HOUR = 3600


@pytest.fixture
def admin(web):
    """Requests from an admin in Zurich, where T0 is 01:00 on Monday 1 January 2035."""
    cookie = f"{web.sign_in(web.tokens['root'])}; cac_screen={quote('wide Europe/Zurich')}"

    class Admin:
        def get(self, path, **query):
            return web.ask("GET", f"{path}?{urlencode(query)}", Cookie=cookie)

        def post(self, path, **fields):
            return web.post(path, fields, Cookie=cookie)

    return Admin()


def words(answer):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", answer.text)).split())


def test_a_cell_has_its_fullest_moment_and_leads_to_its_calls(web, admin):
    for each in (
        call("early", 30, 0, 600),
        call("both", 20, 300, 1200),
        call("back", 1, ends="ba"),
    ):
        web.root.admit_call(NET, each)
    page = admin.get("/calendar", search="a -> b", resource="link a-b from a", cell=T0)
    assert 'title="Mon 1 Jan 01:00–01:15: 50 bit/s free"' in page.text
    assert 'title="Mon 1 Jan 01:15–01:30: 80 bit/s free"' in page.text
    assert re.findall(r'id=(\w+)">', page.text) == ["both", "early"]


def test_calls_come_a_page_at_a_time_from_the_newest(web, admin):
    web.root.submit_calls(NET, [call(f"n{number}", 1) for number in range(70)])
    first = admin.get("/calls")
    assert re.findall(r">n(\d+)<", first.text) == [str(number) for number in range(69, 19, -1)]
    (token,) = re.findall(r'page=([^&"]+)', first.text)
    second = web.ask("GET", f"/calls?page={token}", Cookie=web.sign_in(web.tokens["eye"]))
    assert re.findall(r">n(\d+)<", second.text) == [str(number) for number in range(19, -1, -1)]


def test_a_change_touches_only_what_was_typed_and_a_refusal_says_why(web, admin):
    web.root.admit_call(NET, call("x", 10, 0, 100, profit=7))
    assert admin.post("/call/change", id="x", start="2035-01-01T03:00").status == 204
    assert web.root.get_call(NET, "x").call == call("x", 10, 2 * HOUR, 2 * HOUR + 100, profit=7)
    assert "does not fit" in words(admin.post("/call/change", id="x", bandwidth="1G"))
    assert "Bandwidth: 'much' is not a rate" in words(
        admin.post("/call/change", id="x", bandwidth="much")
    )


def token_in(preview):
    return re.search('name="apply" value="([^"]+)"', preview.text)[1]


def test_a_preview_changes_nothing_and_only_the_harm_that_was_shown_is_done(web, admin):
    window = {"where": "node b", "start": "2035-01-01T01:00", "duration": "1h"}
    harmless = token_in(admin.post("/admin/window", **window))
    web.root.admit_call(NET, call("x", 10))
    again = admin.post("/admin/window", **window, apply=harmless)
    assert "Nothing was applied" in words(again)
    assert web.root.get_call(NET, "x").state == "reserved"
    admin.post("/admin/window", **window, apply=token_in(again))
    assert "1 call without a path" in words(admin.get("/"))
    admin.post("/admin/window", **window | {"duration": "1s"}, apply=harmless)
    assert len(web.root.get_network(NET).network.maintenance) == 2


@pytest.mark.parametrize("action", ["/admin/window", "/admin/fail"])
def test_apply_spares_a_call_that_took_the_place_of_the_one_shown(web, admin, action):
    form = {"where": "node b", "start": "2035-01-01T01:00", "duration": "1h"}
    web.root.admit_call(NET, call("shown", 10))
    token = token_in(admin.post(action, **form))
    web.root.cancel_call(NET, "shown"), web.root.admit_call(NET, call("newcomer", 10))
    again = words(admin.post(action, **form, apply=token))
    assert "Nothing was applied" in again and "newcomer" in again
    assert web.root.get_call(NET, "newcomer").state == "reserved"


def test_a_failed_node_is_restored_with_one_button(web, admin):
    web.root.set_link_state(NET, nodes=["b"], down=True)
    assert "Failed node" in words(admin.get("/admin"))
    admin.post("/admin/restore", node="b")
    assert web.root.get_network(NET).network.failures == ()


def test_a_start_in_the_past_is_a_slip_and_a_typed_time_becomes_exact_in_the_address(admin):
    asked = {"start": "2034-01-01T01:00", "duration": "1h", "where": "link a-b", "bandwidth": "1"}
    for path in ("/admin/window", "/book/hold"):
        assert "Start: is in the past" in words(admin.post(path, **asked))
    assert admin.get("/map", time="2035-01-01T01:00").headers["location"] == f"/map?time={T0}"


def test_without_recovery_a_displaced_call_still_needs_attention(web, admin):
    web.root.set_recovery(NET, enabled=False)
    web.root.admit_call(NET, call("lost", 10))
    web.root.set_link_state(NET, nodes=["a"], down=True)
    assert "1 call without a path lost" in words(admin.get("/"))


@pytest.mark.parametrize("value", ["-1", "1e99", "nan", "9999-12-31T23:59", "\0", "é" * 3000])
def test_no_value_in_a_query_breaks_a_page(admin, value):
    names = ("network", "from", "span", "skip", "cell", "time", "node", "page", "batch", "state")
    for name in (*names, "search", "resource", "source", "id", "tenant", "start", "class"):
        for path in PAGES:
            query = {"destination": "b", "source": "a", "resource": "ingress a", "cell": T0}
            if name in ("network", "from", "span", "node") or path in (
                "/calls",
                "/calendar",
                "/book",
            ):
                assert admin.get(path, **query | {name: value}).status < 500, (path, name)


def test_every_view_of_the_demo_and_of_hoses_alone_opens(web, admin):
    life = Life(web.root, lambda: web.service.now)
    life.begin()
    for beat in range(4):
        life.beat(beat)
    assert "1 failed link" in words(admin.get("/", network=NAME))
    web.root.apply_network("star", Network(hoses=hoses("abcde")))
    web.root.admit_call("star", call("x", 10))
    for network in (NAME, "star"):
        last = next(web.root.list_calls(network, newest_first=True)).call
        for path in PAGES:
            assert admin.get(path, network=network, id=last.id, tenant=last.tenant).status == 200


def test_a_failed_port_is_shown_and_restored_apart_from_its_node(web, admin):
    web.root.set_ports(NET, [Port("a", "<p>", 100)])
    web.root.set_link_state(NET, ports=[("a", "<p>")], down=True)
    assert "1 failed port a:<p>" in words(admin.get("/"))
    page = admin.get("/admin")
    assert "Failed port" in page.text and "Failed node" not in page.text and "<p>," not in page.text
    admin.post(f"/admin/restore?{urlencode({'node': 'a', 'port': '<p>'})}")
    assert not web.root.get_network(NET).network.failures


def test_a_calls_page_has_its_tags_and_its_owners_text_as_text(web, admin):
    web.root.set_ports(NET, [Port("a", "p", 100, "7"), Port("a", "q", 100)])
    one = Alternative.of("a", "a", 5, T0, 60, ingress_port="p", egress_port="q", ingress_vlan="any")
    web.root.admit_call(NET, Call("x", (one,), description="<script>", labels=(("k", "<i>"),)))
    page = admin.get("/call", id="x")
    assert "Ingress VLAN 7" in words(page) and "Description <script> Labels k=<i>" in words(page)
    assert all(admin.get(path).status == 200 for path in ("/map", "/calendar", "/calls"))
    assert "a:p VLAN 7 → a:q" in words(admin.get("/calls"))


def test_a_circuit_is_booked_between_the_ports_that_its_tenant_may_use(web, admin):
    ports = [Port("a", "<p>", 50, "7-9"), Port("a", "q", 90, "untagged"), Port("b", "q", 90)]
    web.root.set_ports(NET, [*ports, Port("a", "closed", 90, tenants=("other",))])
    asked = {"source": "a", "destination": "a", "ingress_port": "<p>", "egress_port": "q"}
    page = admin.get("/book", **asked)
    assert "free on a:<p> for all of this time: 7-9" in words(page) and "<p><" not in page.text
    assert "at least 50 bit/s" in words(page) and "closed" not in page.text
    assert re.findall(r'_vlan" value="(\w*)"', page.text) == ["any", "untagged"]
    assert "closed" in admin.get("/book", **asked, tenant="other").text
    assert "two different ends" in words(admin.get("/book", **asked | {"ingress_port": "closed"}))
    form = {"name": "x", "bandwidth": "5", "duration": "1h", "description": "lab"}
    action = html.unescape(re.search(r'action="(/book/hold[^"]*)"', page.text)[1])
    admin.post(action, **form, ingress_vlan="8-9", egress_vlan="untagged")
    record = web.root.get_call(NET, "x")
    assert (record.reservation.tags, record.call.description) == ((8, 0), "lab")


def test_a_port_is_maintained_and_failed_apart_from_its_node(web, admin):
    web.root.set_ports(NET, [Port("a", "x:1 2", 100)])
    assert 'value="port a:x:1 2"' in admin.get("/admin").text
    form = {"where": "port a:x:1 2", "duration": "1h"}
    for action in ("/admin/window", "/admin/fail"):
        admin.post(action, **form, apply=token_in(admin.post(action, **form)))
    network = web.root.get_network(NET).network
    [window], [failure] = network.maintenance, network.failures
    assert (window.port, window.whole_node, failure.port) == ("x:1 2", False, "x:1 2")
    assert "no port 'a:x'" in words(admin.post("/admin/fail", where="port a:x"))
