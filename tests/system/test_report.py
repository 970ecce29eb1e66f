import pytest

from benchmarks.workload import generate
from cac_controller import Network, State, solve
from cac_controller.model.lifecycle import CallRecord
from cac_controller.report.page import render
from tests.support.builders import call, links, values_of
from tests.system.browser import HOSTILE, OVERLAPPING_LABELS, browsing


@pytest.fixture
def show(tmp_path):
    with browsing("file:") as page:

        def show(network, calls, **options):
            decision = solve(network, calls, **options)
            records = [
                CallRecord(c, State.PENDING).decided(o)
                for c, o in zip(calls, decision.outcomes, strict=True)
            ]
            (tmp_path / "report.html").write_text(
                render(HOSTILE, network, records, decision.summary)
            )
            page.goto((tmp_path / "report.html").as_uri())
            return page

        yield show


def test_names_are_shown_as_text_and_every_part_is_there(show):
    ends = (HOSTILE, "b")
    page = show(
        Network(links(ends, "bc")),
        [call(HOSTILE, 60, profit=2, ends=ends), call("won", 60, profit=3, ends=ends)],
    )
    assert page.locator("img").count() == 0
    assert page.inner_text("h1") == page.locator("#rows td").first.inner_text() == HOSTILE
    assert page.locator("#bars b").all_inner_texts() == ["2", "3", "3"]
    assert page.locator("#topology path").count() == 2 and "60%" in page.text_content("#heat")
    assert HOSTILE in page.inner_text("#bottlenecks")
    page.fill("#search", "OUTBID")
    assert page.inner_text("#count") == "1–1 of 1"


def test_no_label_on_the_map_covers_another(show):
    network, calls = values_of(generate("mesh 200 --nodes 150"))
    page = show(network, calls, method="first-come")
    assert page.locator("#topology text").count() > 140 and page.evaluate(OVERLAPPING_LABELS) == 0


def test_a_hundred_thousand_calls_are_searched_a_page_at_a_time(show):
    calls = [call(f"call-{n}", 40, n // 3, n // 3 + 1) for n in range(100_000)]
    page = show(Network(links("ab")), calls, method="first-come", time_limit=1)
    assert page.locator("#rows tr").count() == 100
    page.select_option("#state", "rejected")
    page.click("#next")
    assert page.inner_text("#count") == "101–200 of 33,333"
    page.fill("#search", "call-99998")
    assert "outbid" in page.inner_text("#rows")
