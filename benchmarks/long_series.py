"""The bystander's cases with daily series of 1,000 occurrences, on a 5×5 grid."""

import random
import time
from contextlib import closing

import sqlalchemy as sa

from benchmarks.scene import BUSY, DAY, HOUR, busiest_links, told
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Link
from cac_controller.ledger import tables
from cac_controller.ledger.engines import database_at
from cac_controller.model.calls import Recurrence
from tests.support.builders import grid
from tests.support.service import eventually

OCCURRENCES = 1000
TIME_LIMIT, MOST_OVERRUN = 5, 1.5
ASIDE = "xy"
"""The ends of a link for the bystander, so that its calls always fit and change no decision."""


def submit_series(scene, count, timing, capacity):
    """Submit series whose first (start, duration) `timing` draws, and return words for them."""
    rng, links = random.Random(0), grid(5, capacity)
    nodes = sorted({end for link in links for end in (link.a, link.b)})
    scene.admin.register_topology(BUSY, [*links, Link(*ASIDE, 10**9)])
    daily = Recurrence(f"FREQ=DAILY;COUNT={scene.grown(OCCURRENCES)}")

    def alternative():
        rate, profit = rng.randrange(10**8, 6 * 10**8), rng.randint(1, 100)
        return Alternative(*rng.sample(nodes, 2), rate, *timing(rng), profit)

    calls = [Call(f"s{n}", (alternative(),), recurrence=daily) for n in range(count)]
    scene.crowd.submit_calls(BUSY, calls)
    return f"{count} series of {scene.grown(OCCURRENCES):,} occurrences"


def submit_competing_series(scene):
    """Submit 500 series, of which not all fit. Fewer last longer, so that they still compete."""

    def timing(rng):
        duration = rng.randint(HOUR, 4 * HOUR) / min(scene.size, 1)
        return MIDNIGHT + rng.randrange(DAY), min(int(duration), 23 * HOUR)

    return submit_series(scene, scene.scaled(500), timing, 10**9)


def series_commit(scene):
    series = submit_competing_series(scene)
    with scene.timing("a preview of first come"):
        first_come = scene.admin.commit_batch(BUSY, method="first-come", validate_only=True).summary
    yield f"{series} are committed with a limit of {TIME_LIMIT} s", ASIDE
    with scene.timing("the commit"):
        summary = scene.admin.commit_batch(BUSY, time_limit=TIME_LIMIT).summary
    scene.compare("commit ÷ its limit", scene.costs["the commit"][0], TIME_LIMIT, most=MOST_OVERRUN)
    profits = f"{summary.profit:,.0f} ÷ {first_come.profit:,.0f}"
    scene.note("profit ÷ first come", profits, summary.profit / first_come.profit, least=1)
    yield f"{summary.accepted} accepted"


def series_failure(scene):
    series = submit_competing_series(scene)
    scene.admin.commit_batch(BUSY, method="first-come")
    failing = busiest_links(scene.admin.list_calls(BUSY, state="reserved"), 1)
    yield f"The busiest link under {series} fails, and returns", ASIDE
    with scene.timing("the failure"):
        damage = scene.admin.set_link_state(BUSY, failing, down=True)
    with scene.timing("the return"):
        restored = scene.admin.set_link_state(BUSY, failing, down=False).restored
    yield f"{told(damage)}, {restored} restored"


def megabytes_of_timers(database):
    """Return the size of the events that starts and ends have stored."""
    size = sa.select(sa.func.sum(sa.func.length(tables.events.c.value)))
    with closing(database_at(database).engine.connect()) as connection:
        return connection.scalar(size.where(tables.events.c.actor == "timer")) / 1e6


def series_start(scene):
    count, first = scene.scaled(250), int(time.time()) + DAY
    series = submit_series(scene, count, lambda _: (first, HOUR), 10**12)
    assert scene.admin.commit_batch(BUSY, method="first-come").summary.accepted == count
    yield f"{series} start and end together, on two days", ASIDE
    with scene.timing("the starts and ends"):
        for start in (first, first + DAY):
            for moment, active in ((start, count), (start + HOUR, 0)):
                scene.move_clock(moment)
                eventually(lambda n=active: scene.admin.get_overview(BUSY).active == n, 600)
    stored = megabytes_of_timers(scene.database)
    scene.costs["the events stored"] = stored, "MB"
    yield f"{1e6 * stored / (4 * count):,.0f} bytes for each start or end"


series_start.moves_clock = True

CASES = (series_commit, series_failure, series_start)
for case in CASES:
    case.grows = "occurrences"
