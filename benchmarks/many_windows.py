"""The bystander's cases with many maintenance windows."""

import itertools
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.scene import BUSY, DAY, HOUR, MOST_WAIT, seconds_of
from benchmarks.workload import MIDNIGHT
from cac_controller import Alternative, Call, Link, Maintenance, PathConstraints
from cac_controller.model.calls import NOW, Protection
from tests.support.builders import links

PROTECTED = PathConstraints(protection=Protection.LINK)
REPEATS, CALM_REPEATS = 5, 15
MOST_CANCELLATION = 20
MOST_GIGABYTES = 0.5
SAMPLE_SECONDS = 0.05

_numbers = itertools.count()


def add_protected_calls(scene, network):
    """Join four nodes in all ways, and book ten open-ended protected calls from a."""
    scene.admin.register_topology(
        network, links(*itertools.combinations("abcd", 2), capacity=10**9)
    )
    for number in range(10):
        asked = Alternative("a", "bcd"[number % 3], 10**6, MIDNIGHT, 0, open_ended=True)
        scene.crowd.admit_call(network, Call(f"p{number}", (asked,), constraints=PROTECTED))


def take_backups_away(scene, network, nights):
    """Leave a with one link each night, so that its calls wait for a backup."""
    starts = range(MIDNIGHT + DAY, MIDNIGHT + (nights + 1) * DAY, DAY)
    windows = [Maintenance(f"w{start}", start, start + HOUR, link="a-c") for start in starts]
    scene.admin.set_maintenance(network, windows, force=True)
    scene.admin.set_link_state(network, "a-b", down=True)


def small_cancellation(scene, network):
    """Book 1 bit/s through all the windows, and return the seconds that cancelling it takes."""
    call = Call(f"tiny{next(_numbers)}", (Alternative("a", "d", 1, MIDNIGHT, 500 * DAY),))
    assert scene.neighbour.admit_call(network, call).reservation
    return seconds_of(scene.neighbour.cancel_call, network, call.id)


def cancellation(scene):
    add_protected_calls(scene, BUSY)
    calm = statistics.median(small_cancellation(scene, BUSY) for _ in range(CALM_REPEATS))
    nights = scene.grown(10 * scene.scaled(9))
    with scene.timing("the windows and a failure"):
        take_backups_away(scene, BUSY, nights)
    yield f"Small cancellations beside 10 protected calls and {nights} windows", "ad"
    times = [small_cancellation(scene, BUSY) for _ in range(REPEATS)]
    scene.costs["a cancellation"] = statistics.median(times), "s"
    scene.compare("slowest cancellation ÷ calm", max(times), calm, most=MOST_CANCELLATION)
    yield f"{scene.admin.get_overview(BUSY).unprotected} calls lack a backup"


cancellation.grows = "windows"


def backup_takeover(scene):
    """Fail a running call's primary on "fifth". Return the seconds until a watcher has its move."""
    admin, asked = scene.admin, Alternative("a", "b", 1, NOW, DAY)
    record = admin.admit_call("fifth", Call(f"t{next(_numbers)}", (asked,), constraints=PROTECTED))
    primary = record.reservation.links
    revisions = admin.watch_events("fifth", admin.revision("fifth") - 1)
    next(revisions)  # which shows that the stream is open
    with ThreadPoolExecutor(1) as thread:
        began = time.perf_counter()
        failure = thread.submit(admin.set_link_state, "fifth", primary, down=True)
        records = (event.record for each in revisions for event in each.events if event.record)
        next(r for r in records if r.reservation.links == record.reservation.backup_links)
        seconds = time.perf_counter() - began
        failure.result()
    admin.cancel_call("fifth", record.call.id)
    admin.set_link_state("fifth", primary, down=False)
    return seconds


def takeover(scene):
    networks, nights = [BUSY, "busy2", "busy3", "busy4"], scene.scaled(90)
    scene.admin.register_topology("fifth", links("ab", "bc", "ac"))
    calm = statistics.median(backup_takeover(scene) for _ in range(REPEATS))
    for network in networks:
        add_protected_calls(scene, network)
        take_backups_away(scene, network, nights)
    yield f"Cancellations on four networks with {nights} windows, and a failure on a fifth", "ad"
    done = threading.Event()

    def keep_cancelling(network):
        while not done.is_set():
            small_cancellation(scene, network)

    with ThreadPoolExecutor(len(networks)) as threads:
        cancelling = threads.map(keep_cancelling, networks)
        try:
            time.sleep(0.5)
            slowest = max(backup_takeover(scene) for _ in range(REPEATS))
        finally:
            done.set()
        list(cancelling)
    scene.compare("slowest takeover ÷ calm takeover", slowest, calm)
    scene.compare("slowest takeover ÷ bystander's median", slowest, scene.median, most=MOST_WAIT)
    yield ""


def resident_gigabytes(pid):
    """Return the resident memory of a process and its descendants. Shared pages count once."""
    total = 0.0
    with suppress(OSError, IndexError):  # it may have ended
        rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
        total += int(rollup.split("Pss:")[1].split()[0]) * 1024 / 1e9
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            with suppress(OSError):
                total += sum(map(resident_gigabytes, children.read_text().split()))
    return total


@contextmanager
def sampling_memory(server):
    """Yield a list that gets samples of the server's and its planners' memory during the block."""
    samples, done = [resident_gigabytes(server.process.pid)], threading.Event()

    def sample():
        while not done.wait(SAMPLE_SECONDS):
            samples.append(resident_gigabytes(server.process.pid))

    (thread := threading.Thread(target=sample)).start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def node_windows(scene):
    spokes = [Link("hub", f"n{number}", 10**9) for number in range(300)]
    scene.admin.register_topology(BUSY, [*spokes, Link("n0", "n1", 10**9), Link("x", "y", 10**9)])
    count = scene.grown(10 * scene.scaled(1000))
    starts = range(MIDNIGHT + HOUR, MIDNIGHT + (count + 1) * HOUR, HOUR)
    windows = [Maintenance(f"w{t}", t, t + 600, node="hub", whole_node=True) for t in starts]
    scene.crowd.admit_call(BUSY, Call("early", (Alternative("hub", "n0", 1, MIDNIGHT, 60),)))
    yield f"{count:,} whole-node windows on a node with 300 links, and a failure", "xy"
    with sampling_memory(scene.server) as samples:
        with scene.timing("setting the windows"):
            scene.admin.set_maintenance(BUSY, windows)
        with scene.timing("a failure"):
            assert scene.admin.set_link_state(BUSY, "hub-n0", down=True).moved == 1
    idle, peak = samples[0], max(samples)
    for name, gigabytes in (("peak memory", peak), ("its growth over idle", peak - idle)):
        ratio = gigabytes / MOST_GIGABYTES
        scene.note(f"{name} ÷ {MOST_GIGABYTES} GB", f"{gigabytes:.2f} GB", ratio, most=1)
    yield "memory is that of the server and its planners together"


node_windows.grows = "windows"

CASES = (cancellation, takeover, node_windows)
