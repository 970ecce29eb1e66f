"""How long each view of the console takes to open in Chromium, with few reservations and many."""

import random
import statistics
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

from msgspec.structs import replace

from benchmarks.running import print_head, print_row
from benchmarks.workload import generate
from cac_controller import Alternative, Call
from tests.support.builders import values_of
from tests.support.service import Process
from tests.support.web import Web
from tests.system.browser import browsing

SIZES, REPEATS = (1000, 100_000), 9
HOUR, DAY = 3600, 86_400


def book(client, name, network, count, now):
    """Reserve calls that start at any second of a week, and start a hundredth of them now."""
    rng, nodes = random.Random(3), network.nodes
    client.apply_network(name, network)
    calls = [
        Call(f"call-{number}", (Alternative(*rng.sample(nodes, 2), 10**8, start, length),))
        for number in range(count)
        for start, length in [(now + HOUR + rng.randrange(7 * DAY), rng.randint(600, 3 * HOUR))]
    ]
    running = count // 100
    client.submit_calls(name, calls[running:])
    assert client.commit_batch(name, method="first-come", time_limit=600).summary.rejected == 0
    for each in calls[:running]:
        first = each.alternatives[0]
        wanted = Alternative.of(first.source, first.destination, 10**8, None, DAY)
        client.admit_call(name, Call(each.id, (wanted,)))


def views(client, name, now):
    record = client.get_call(name, "call-500")
    booked, tomorrow = record.reservation, now + DAY
    resource = f"link {booked.links[0]} from {booked.path[0]}"
    return {
        "overview": ("", {}),
        "calendar, a day": ("calendar", {}),
        "calendar, a year": ("calendar", {"span": 365 * DAY}),
        "a cell's calls": (
            "calendar",
            {"from": booked.start, "resource": resource, "cell": booked.start},
        ),
        "map": ("map", {"time": tomorrow}),
        "calls": ("calls", {}),
        "a search that finds one": ("calls", {"search": "call-500"}),
        "a search that finds none": ("calls", {"search": "absent"}),
        "a call": ("call", {"id": record.call.id}),
        "booking, a week": (
            "book",
            {"source": booked.path[0], "destination": booked.path[-1], "span": 7 * DAY},
        ),
        "admin": ("admin", {}),
    }


def seconds_to_open(page, url):
    page.goto("about:blank")
    began = time.perf_counter()
    assert page.goto(url).status == 200
    return time.perf_counter() - began


def main():
    network, _ = values_of(generate("mesh 100 --nodes 100"))
    wide = tuple(replace(link, capacity=10**11) for link in network.links)
    with (
        tempfile.TemporaryDirectory() as folder,
        Process(f"{folder}/cac.db", Path(folder, "log")) as server,
        server.client() as client,
        Web(server.address) as web,
        browsing(web.url) as page,
    ):
        now, urls = int(time.time()), {}
        for size in SIZES:
            book(client, str(size), replace(network, links=wide), size, now)
            for view, (path, query) in views(client, str(size), now).items():
                url = f"{web.url}/{path}?{urlencode(query | {'network': size})}"
                urls.setdefault(view, []).append(url)
        page.goto(web.url)
        page.wait_for_selector("body[data-screen^=wide]")
        print_head("Opening a view", "view", *(f"{size:,}" for size in SIZES), "ratio")
        for view, pair in urls.items():
            runs = [[seconds_to_open(page, url) for url in pair] for _ in range(REPEATS)]
            few, many = map(statistics.median, zip(*runs, strict=True))
            print_row(view, f"{1000 * few:.0f} ms", f"{1000 * many:.0f} ms", f"{many / few:.2f}")


if __name__ == "__main__":
    main()
