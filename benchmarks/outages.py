"""Replays a week of failures and maintenance, and prints how much of what was promised is kept.

    python -m benchmarks.outages [--flaps N] [--windows N] [--seed N]

The day of `mesh 5000` is stretched to a week, and booked in advance on a real controller. Its clock
then jumps from one disturbance to the next, so the time that a repair takes is not counted as lost.
"""

import argparse
import asyncio
import math
import random
import shutil
import statistics
import tempfile
import time
from contextlib import contextmanager
from functools import partial

from benchmarks.running import print_head, print_row
from benchmarks.workload import DAY, MIDNIGHT, generate
from cac_controller import Alternative, Call, Client, Link, Maintenance
from cac_controller.server.serve import in_background
from cac_controller.server.settings import ServerSettings

NETWORK, DAYS, HOUR = "week", 7, 3600
LONGEST_FLAP = HOUR
VARIANTS = {
    "without recovery": (False, None),
    "with recovery": (True, None),
    "with recovery, and failures expected to last a minute": (True, 60),
}


class Clock:
    now = MIDNIGHT - DAY

    def __call__(self):
        return self.now


@contextmanager
def controller(database, clock):
    settings = ServerSettings(database=database, listen="127.0.0.1:0", metrics_listen="127.0.0.1:0")
    with in_background(settings, clock) as running, Client(running.address, timeout=600) as client:
        yield running, client


def stretched(one):
    start = MIDNIGHT + DAYS * (one["start"] - MIDNIGHT)
    return Alternative(**one | {"start": start, "duration": DAYS * one["duration"]})


def book(client, seed):
    """Return the links, and the bit-seconds promised to each call."""
    problem = generate(f"mesh 5000 --seed {seed}")
    client.register_topology(NETWORK, [Link(**link) for link in problem["network"]["links"]])
    calls = [Call(c["id"], tuple(map(stretched, c["alternatives"]))) for c in problem["calls"]]
    client.submit_calls(NETWORK, calls)
    client.commit_batch(NETWORK, time_limit=6)
    booked = ((r.call.id, r.reservation) for r in client.list_calls(NETWORK, state="reserved"))
    promised = {id: one.bandwidth * (one.end - one.start) for id, one in booked}
    return [link.id for link in client.get_network(NETWORK).network.links], promised


def disturbances(links, args):
    """Return flaps as (link, start, end), and windows with the times at which they are set.

    A flap lasts from a second to an hour, evenly on a logarithmic scale. A window takes a link out
    for one to four hours, and is announced one to 24 hours ahead.
    """
    rng, flaps, windows = random.Random(args.seed), [], []
    while len(flaps) < args.flaps:
        link, start = rng.choice(links), MIDNIGHT + rng.randrange(DAYS * DAY)
        end = start + round(math.exp(rng.uniform(0, math.log(LONGEST_FLAP))))
        if all(other != link or end < since or until < start for other, since, until in flaps):
            flaps.append((link, start, end))
    for number in range(args.windows):
        start = MIDNIGHT + rng.randrange(DAYS * DAY)
        end = start + rng.randint(HOUR, 4 * HOUR)
        window = Maintenance(f"w{number}", start, end, link=rng.choice(links))
        windows.append((start - rng.randint(HOUR, DAY), window))
    return flaps, windows


def replay(running, client, clock, flaps, windows, expected):
    """Return how long each report of a failure took to be answered."""
    steps = [(at, partial(client.set_maintenance, NETWORK, [w], force=True)) for at, w in windows]
    for link, start, end in flaps:
        report = partial(client.set_link_state, NETWORK, link)
        steps.append((start, partial(report, down=True, expected_duration=expected)))
        steps.append((end, partial(report, down=False)))
        # The controller doubles an outage shortly before it runs out, so its clock stops there.
        lengths = (expected * 2**n for n in range(12) if expected)
        steps += [(start + length - 1, None) for length in lengths if start + length - 1 < end]
    answers = []
    for at, step in [*sorted(steps, key=lambda step: step[0]), (MIDNIGHT + 3 * DAYS * DAY, None)]:
        clock.now = at
        asyncio.run_coroutine_threadsafe(running.controller.tick(), running.loop).result()
        began = time.perf_counter()
        if step:
            step()
            if step.keywords.get("down"):
                answers.append(time.perf_counter() - began)
    return answers


def delivered(record, outages):
    """Count from the legs, less any time at which one of their links was really out."""
    seconds = 0
    for leg in (leg for leg in record.reservation.legs if leg.path):
        dark = [range(max(a, leg.start), min(b, leg.end)) for k, a, b in outages if k in leg.links]
        seconds += leg.end - leg.start - len(set().union(*dark))
    return seconds * record.reservation.bandwidth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--flaps", 200), ("--windows", 20), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        with controller(f"{folder}/booked.db", Clock()) as (_, client):
            links, promised = book(client, args.seed)
        flaps, windows = disturbances(links, args)
        outages = flaps + [(window.link, window.start, window.end) for _, window in windows]
        title = f"{len(promised):,} reservations on {len(links)} links"
        print_head(title, "controller", "delivered", "calls kept whole", "a failure's repair")
        for number, (name, (recovery, expected)) in enumerate(VARIANTS.items()):
            copy, clock = shutil.copy(f"{folder}/booked.db", f"{folder}/{number}.db"), Clock()
            with controller(copy, clock) as (running, client):
                client.set_recovery(NETWORK, enabled=recovery)
                answers = replay(running, client, clock, flaps, windows, expected)
                kept = [
                    (min(delivered(record, outages), promise), promise)
                    for record in client.list_calls(NETWORK)
                    if (promise := promised.get(record.call.id))
                ]
            share = sum(got for got, _ in kept) / sum(promised.values())
            whole = sum(got == promise for got, promise in kept) / len(promised)
            print_row(name, f"{share:.2%}", f"{whole:.1%}", f"{statistics.median(answers):.2f} s")


if __name__ == "__main__":
    main()
