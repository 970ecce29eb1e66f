"""The console in Chromium, as people use it."""

import re
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from cac_controller import Client, Network, Recurrence, TrafficClass
from tests.support.builders import NET, T0, call, hoses, links
from tests.support.service import CAC, Service, fetch
from tests.support.web import Web, tokens_in
from tests.system.browser import HOSTILE, browsing

EXAMPLES = Path(__file__).parents[2] / "examples"
HOUR = 3600
expect.set_options(timeout=30_000)


@pytest.fixture
def page(tmp_path):
    """Signed in as an admin in Zurich, where T0 is 01:00 on Monday 1 January 2035."""
    tokens = tokens_in(tmp_path / "access.json")
    with (
        Service(str(tmp_path / "cac.db"), access_file=tmp_path / "access.json") as service,
        Client(service.address, token=tokens["root"]) as client,
        Web(service.address) as web,
        browsing(web.url, base_url=web.url, timezone_id="Europe/Zurich") as page,
    ):
        page.service, page.client, page.tokens = service, client, tokens
        client.register_topology(NET, links("ab", "bc", "ac"))
        sign_in(page, "root")
        yield page


def sign_in(page, name):
    page.goto("/")
    page.get_by_label("Token").fill(page.tokens[name])
    press(page, "Sign in")
    expect(page.locator("footer")).to_contain_text("Europe/Zurich")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def test_a_rejection_offers_a_later_start_which_is_held_confirmed_and_cancelled(page):
    for ends in ("ab", "ac"):
        page.client.admit_call(NET, call(ends, 70, 0, 2 * HOUR, ends=ends))
    page.get_by_role("link", name="Book").click()
    for label, node in (("source", "a"), ("destination", "b")):
        with page.expect_navigation():
            page.select_option(f"[name={label}]", node)
    page.get_by_title("Mon 1 Jan 02:00–02:15: 30 bit/s free").click()
    for name, value in {"bandwidth": "50", "duration": "1h"}.items():
        page.fill(f"[name={name}]", value)
    with page.expect_navigation():
        page.get_by_role("link", name="Week").click()
    page.fill("[name=name]", "mine")
    press(page, "Hold")
    expect(page.locator("main output")).to_contain_text(
        "earliest start that fits is Mon 1 Jan 03:00"
    )
    press(page, "Hold from then")
    expect(page.locator("h1")).to_have_text("mine-2 held")
    press(page, "Confirm")
    expect(page.locator("h1")).to_have_text("mine-2 reserved")
    booked = page.client.get_call(NET, "mine-2").reservation
    assert (booked.bandwidth, booked.start, booked.end) == (50, T0 + 2 * HOUR, T0 + 3 * HOUR)
    page.fill("[name=bandwidth]", "60")
    page.service.at(2 * HOUR)
    expect(page.locator("#history")).to_contain_text("started by timer")
    press(page, "Change")
    expect(page.locator(".lead")).to_contain_text("60 bit/s")
    press(page, "Cancel the call")
    expect(page.locator("h1")).to_have_text("mine-2 cancelled")


def test_the_overview_follows_others_and_outlasts_the_controllers_absence(page):
    page.evaluate("window.neverReloaded = true")
    page.client.admit_call(NET, call("theirs", 10, -1000, HOUR))
    expect(page.locator("#running")).to_contain_text("theirs")
    page.client.set_link_state(NET, nodes=["a"], down=True)
    expect(page.locator("#attention")).to_contain_text(
        re.compile("1 call without a path.*a-b", re.S)
    )
    page.service.__exit__()
    expect(page.locator("#away")).to_contain_text("The controller is away")
    page.service.__enter__()
    page.client.set_link_state(NET, nodes=["a"], down=False)
    expect(page.locator("#attention")).to_contain_text("Nothing")
    expect(page.locator("#away")).to_be_hidden()
    assert page.evaluate("window.neverReloaded")


def test_a_viewer_is_refused_even_on_a_form_that_was_left_open(page):
    page.client.admit_call(NET, call("x", 10))
    page.goto("/call?id=x")
    page.route("**/changes*", lambda _: None)  # so the page keeps its buttons
    page.reload()
    page.request.post("/sign-in", form={"token": page.tokens["eye"]})
    press(page, "Cancel the call")
    expect(page.locator("#actions")).to_contain_text("signed in as a viewer")
    assert page.client.get_call(NET, "x").state == "reserved"
    assert page.goto("/book").status == 403
    assert page.locator("nav a").all_inner_texts() == ["Overview", "Calendar", "Map", "Calls"]


def test_an_admin_uploads_previews_and_commits(page, tmp_path):
    page.get_by_role("link", name="Admin").click()
    form = page.locator("#upload-network")
    form.get_by_label("Name").fill("core")
    form.get_by_label("File").set_input_files(EXAMPLES / "network.yaml")
    press(form, "Preview")
    expect(form).to_contain_text("Create core: 3 nodes, 3 links")
    assert page.client.list_networks() == [NET]
    press(form, "Apply")
    page.wait_for_url("**/map?network=core")
    page.get_by_role("link", name="Admin").click()
    form, wrong = page.locator("#upload-calls"), tmp_path / "wrong.csv"
    wrong.write_text((EXAMPLES / "calls.csv").read_text().replace("gva", "gvb"))
    for file, answer in ((wrong, "wrong.csv: row 2"), (EXAMPLES / "calls.csv", "to batch 1")):
        form.get_by_label("File").set_input_files(file)
        press(form, "Submit")
        expect(form).to_contain_text(answer)
    for button, answer in (("Preview", "nothing was stored"), ("Commit", "Batch 1 is committed")):
        press(page.locator("#commit"), button)
        expect(page.locator("#commit")).to_contain_text(answer)
    form = page.locator("#failure")
    form.get_by_label("Where").select_option("link gva-zrh")
    press(form, "Preview")
    expect(form).to_contain_text("displaced")
    assert not any(link.down for link in page.client.get_network("core").network.links)
    press(form, "Apply")
    expect(page.locator("#down")).to_contain_text("gva-zrh")


def test_the_calendar_zooms_and_a_cell_shows_its_calls(page):
    page.client.admit_call(NET, call("in march", 90, 70 * 24 * HOUR + 120, 70 * 24 * HOUR + 180))
    page.get_by_role("link", name="Calendar").click()
    page.get_by_role("link", name="Year").click()
    for _ in range(6):
        page.get_by_title("10 bit/s free").first.click()
        expect(page.locator("#cell")).to_contain_text("in march")
        with page.expect_navigation():
            page.locator("#cell").get_by_text("Zoom in here").click()
    expect(page.get_by_title("Mon 12 Mar 01:02:00–01:02:10: 10 bit/s free")).to_be_visible()


def test_names_stay_text_and_no_view_is_wider_than_a_phone(page):
    ends, name = (HOSTILE, "b"), HOSTILE
    network = Network(links(ends), hoses(ends), classes=(TrafficClass(name, 8, 0.5),))
    page.client.apply_network(name, network)
    rest = {"tenant": name, "traffic_class": name, "recurrence": Recurrence("FREQ=DAILY;COUNT=2")}
    page.client.admit_call(name, call(name, 10, -1000, HOUR, ends=ends, **rest))
    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    with page.expect_navigation():
        page.get_by_label("Network").select_option(name)
    for view in ("Overview", "Calendar", "Map", "Book", "Admin", "Calls", name):
        with page.expect_navigation():
            page.get_by_role("link", name=view, exact=True).first.click()
        assert name in page.text_content("main") and page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, view
    press(page, "Cancel the call")
    expect(page.locator("h1")).to_have_text(f"{name} cancelled")


def test_the_demo_prints_its_address_and_stops_cleanly():
    command = [*CAC, "demo", "--web", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line.split()[-1] for line in demo.stdout if "console is at" in line)
            assert "Geneva" in fetch(f"{url}map")
        finally:
            demo.terminate()
    assert demo.returncode == 0
