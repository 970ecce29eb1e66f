"""The bystander's cases with large batches, failures and floods of questions."""

import asyncio
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import grpc
import sqlalchemy as sa
from msgspec.structs import replace

from benchmarks.scene import BUSY, DAY, busiest_links, told
from benchmarks.workload import MIDNIGHT, generate
from cac_controller import Alternative, Call, Flexible, FlowMatch, PathConstraints, Quota
from cac_controller.client import CacError
from cac_controller.ledger import tables
from cac_controller.ledger.engines import database_at
from cac_controller.model.lifecycle import Kind
from cac_controller.v1 import admission_service_pb2 as pb
from tests.support.builders import grid, hoses, values_of
from tests.support.service import eventually


def flexible_on_a_grid(scene):
    rng, links = random.Random(0), grid(14, 10**9)
    nodes = sorted({link.a for link in links})
    scene.admin.register_topology(BUSY, links)

    def request():
        first = MIDNIGHT + 900 * rng.randrange(16)
        rate, profit = rng.randrange(10**8, 6 * 10**8), rng.randint(1, 100)
        ends = rng.sample(nodes, 2)
        return Flexible(*ends, first, first + 14_400, 0, rate, 3600, profit=profit)

    calls = [Call(f"f{n}", flexible=(request(),)) for n in range(scene.scaled(6000))]
    scene.crowd.submit_calls(BUSY, calls)
    return len(calls)


def refill(scene):
    count = flexible_on_a_grid(scene)
    scene.crowd.admit_call(BUSY, Call("aside", (Alternative("0.0", "0.1", 1, MIDNIGHT + DAY, 1),)))
    yield f"{count:,} flexible calls on a grid, and a cancel during their solve", ("0.0", "0.1")
    with ThreadPoolExecutor() as threads:
        commit = threads.submit(scene.admin.commit_batch, BUSY, time_limit=5)
        time.sleep(2)
        scene.crowd.cancel_call(BUSY, "aside")
        yield f"{commit.result().summary.rejected:,} losers tried again"


def grid_failure(scene):
    flexible_on_a_grid(scene)
    scene.admin.commit_batch(BUSY, method="first-come")
    failing = busiest_links(scene.admin.list_calls(BUSY, state="reserved"), 7)
    yield "Seven links of that grid fail", ("0.0", "0.1")
    yield told(scene.admin.set_link_state(BUSY, failing, down=True))


def hard_admission(scene):
    scene.admin.register_topology(BUSY, grid(100))
    asked = [
        Alternative("0.0", "99.99", 1, MIDNIGHT + n, 10, 1 + n) for n in range(scene.scaled(100))
    ]
    call = Call("hard", tuple(asked), constraints=PathConstraints(max_latency_us=60_000))
    yield f"{len(asked)} alternatives under a latency limit, on a 100×100 grid", ("0.0", "0.1")
    yield scene.crowd.admit_call(BUSY, call).state


def expansion(scene):
    scene.admin.set_hose_limits(BUSY, hoses())
    request = Flexible("a", "b", MIDNIGHT, MIDNIGHT + 99, bandwidth=1, duration=10, step=1)
    calls = [Call(f"f{n}", flexible=(request,)) for n in range(scene.scaled(10_000))]
    yield f"{len(calls):,} flexible calls with 100 starts each", "ab"
    scene.crowd.submit_calls(BUSY, calls)
    yield ""


def fill_mesh(scene, count, shift=lambda calls: calls):
    """Reserve the mesh's day, and then more days of other seeds, until so many calls stand."""
    mesh = f"mesh {scene.scaled(20_000)} --nodes 100"
    network, calls = values_of(generate(mesh))
    scene.admin.apply_network(BUSY, network)
    standing, day = 0, 0
    while standing < count:
        if day:
            later = values_of(generate(f"{mesh} --seed {day}"))[1][: count - standing]
            calls = [moved(call, 2 * day * DAY, f"{day}-") for call in later]
        scene.admin.submit_calls(BUSY, calls if day else shift(calls))
        standing += scene.admin.commit_batch(BUSY, method="first-come").summary.accepted
        day += 1
    return network.links[0].a, network.links[0].b


def moved(call, seconds, prefix=""):
    shifted = (replace(one, start=one.start + seconds) for one in call.alternatives)
    return Call(prefix + call.id, tuple(shifted))


def running_mesh(scene):
    """Make the mesh's busiest moment the present. Calls that would be over come a day later."""
    present = [0]

    def around_now(calls):
        first = [call.alternatives[0] for call in calls]
        hours = range(MIDNIGHT, MIDNIGHT + DAY, 3600)
        peak = max(hours, key=lambda hour: sum(one.start <= hour < one.end for one in first))
        present[0] = int(time.time()) + 8

        def shifted(one):
            end = one.end + (DAY if one.end <= peak else 0)
            start = max(peak, end - one.duration)
            return replace(one, start=start - peak + present[0], duration=end - start)

        return [Call(call.id, tuple(map(shifted, call.alternatives))) for call in calls]

    ends = fill_mesh(scene, scene.scaled(20_000), around_now)
    time.sleep(max(0, present[0] + 2 - time.time()))
    running = list(scene.admin.list_calls(BUSY, state="active"))
    assert len(running) >= 500 * min(scene.size, 1)
    return ends, running


def mesh_failure(scene, count=1):
    ends, running = running_mesh(scene)
    failing = busiest_links(running, count)
    cut = {r.call.id for r in running if set(r.reservation.links) & set(failing)}
    title = "The busiest link fails" if count == 1 else f"The {count} busiest links fail"
    yield f"{title}, with {scene.scaled(20_000):,} reservations and {len(running):,} running", ends
    heard = {}

    def listen(revisions):
        for event in (event for revision in revisions for event in revision.events):
            if event.record and event.kind in (Kind.MOVED, Kind.DISPLACED, Kind.RESERVED):
                heard.setdefault(event.record.call.id, time.perf_counter())
            if cut <= heard.keys():
                return

    revisions = scene.admin.watch_events(BUSY, scene.admin.list_batches(BUSY).revision)
    next(revisions)  # the bystander's, which shows that the stream is open
    (listener := threading.Thread(target=listen, args=[revisions])).start()
    began = time.perf_counter()
    damage = scene.admin.set_link_state(BUSY, failing, down=True)
    listener.join()
    last = max(heard[id] for id in cut) - began
    remark = f"{told(damage)}; all {len(cut)} running calls heard within {1000 * last:.0f} ms"
    yield f"{remark}, {last / scene.median:.0f} ×"


def ten_failures(scene):
    return mesh_failure(scene, 10)


def availability(scene):
    ends = fill_mesh(scene, count := scene.scaled(30_000))
    yield f"200 GetAvailability at once, over {count:,} reservations", ends
    stub, metadata = scene.stub()
    questions = [
        pb.GetAvailabilityRequest(
            network=BUSY,
            source=f"r{n % 50}",
            destination=f"r{50 + n // 4}",
            start={"seconds": MIDNIGHT},
        )
        for n in range(200)
    ]
    answers = [stub.GetAvailability.future(each, metadata=metadata) for each in questions]
    assert all(answer.result().steps for answer in answers)
    yield ""


def abandoned(scene):
    """The two ends have a path, but never one that is free, so every start must be tried."""
    rng, links = random.Random(0), grid(30, 10**9)
    nodes = sorted({link.a for link in links})[:-40]
    scene.admin.register_topology(BUSY, links)
    calls = [
        Call(f"c{n}", (Alternative(*rng.sample(nodes, 2), 1, MIDNIGHT + rng.randrange(DAY), 60),))
        for n in range(scene.scaled(30_000))
    ]
    for near in ("29.28", "28.29"):
        calls.append(Call(near, (Alternative(near, "29.29", 10**9, MIDNIGHT, 30 * DAY),)))
    scene.admin.submit_calls(BUSY, calls)
    scene.admin.commit_batch(BUSY, method="first-come")
    yield "Two FindEarliestStart without a free path, abandoned", ("0.0", "0.1")
    stub, metadata = scene.stub()
    asked = {"source": "0.0", "destination": "29.29", "bandwidth_bps": 1}
    asked |= {"start": {"seconds": MIDNIGHT}, "duration": {"seconds": 60}}
    question = pb.FindEarliestStartRequest(network=BUSY, alternative=asked)
    for answer in [stub.FindEarliestStart.future(question, 0.5, metadata) for _ in range(2)]:
        with suppress(grpc.RpcError):
            answer.result()
    began = time.perf_counter()
    scene.crowd.get_availability(BUSY, "0.0", "0.1", MIDNIGHT, MIDNIGHT + 1)
    remark = f"availability then takes {1000 * (time.perf_counter() - began):.0f} ms"
    time.sleep(1)
    yield remark


async def watch_many(scene, done):
    """Read 256 streams as fast as they come, without spending a core on decoding them."""
    _, metadata = scene.stub()
    async with grpc.aio.insecure_channel(
        scene.server.address, [("grpc.enable_http_proxy", 0)]
    ) as channel:
        watch = channel.unary_stream("/cac_controller.v1.AdmissionService/WatchEvents")

        async def drain():
            request = pb.WatchEventsRequest(network=BUSY).SerializeToString()
            async for _ in watch(request, metadata=metadata):
                pass

        streams = [asyncio.create_task(drain()) for _ in range(256)]
        await asyncio.to_thread(done.wait)
        for stream in streams:
            stream.cancel()


def watches(scene):
    scene.admin.set_hose_limits(BUSY, hoses("ab", 10**9))
    numbers = range(scene.scaled(20_000))
    calls = [Call(f"c{n}", (Alternative("a", "b", 1, MIDNIGHT + n, 1),)) for n in numbers]
    scene.crowd.submit_calls(BUSY, calls)
    yield "One broker's 256 watches from revision 0", "ab"
    done = threading.Event()
    (crowd := threading.Thread(target=asyncio.run, args=[watch_many(scene, done)])).start()
    revisions, lags = scene.admin.watch_events(BUSY, scene.admin.list_batches(BUSY).revision), []
    for number in range(40):
        time.sleep(0.1)
        scene.admin.admit_call(BUSY, call := Call(f"w{number}", calls[0].alternatives))
        began = time.perf_counter()
        next(r for r in revisions for e in r.events if e.record and e.record.call == call)
        lags.append(time.perf_counter() - began)
    done.set()
    crowd.join()
    yield f"another's events lag by at most {1000 * max(lags):.0f} ms"


def sweeps(scene):
    ends = fill_mesh(scene, 1)
    with closing(database_at(scene.database).engine.connect()) as connection:

        def add_requests(first, count, age):
            stop = first + count
            connection.exec_driver_sql(
                "WITH RECURSIVE numbers(n) AS "
                f"(SELECT {first} UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {stop}) "
                "INSERT INTO requests (network, id, tenant, time, fingerprint, value) "
                f"SELECT id, 'request-' || n, '', {int(time.time()) - age}, 'f', 'v' "
                "FROM numbers, networks WHERE name = 'busy'"
            )
            connection.commit()

        def expired():
            old = tables.requests.c.time < time.time() - 6 * DAY, tables.requests.c.network == 2
            found = connection.scalar(sa.select(tables.requests.c.id).where(*old).limit(1))
            connection.commit()
            return found

        step, swept = scene.scaled(250_000), scene.scaled(100_000)
        for first in range(0, 8 * step, step):
            add_requests(first, step, 0)
        add_requests(8 * step, swept, 7 * DAY - 8)
        yield f"{8 * step:,} request ids are retained, and {swept:,} swept", ends
        eventually(lambda: not expired(), 120)
    began = time.perf_counter()
    assert not list(scene.crowd.list_calls(BUSY, state="reserved"))
    yield f"a broker's empty list takes {1000 * (time.perf_counter() - began):.0f} ms"


sweeps.flags = ("--keep-ended", "2s")  # which makes it sweep every two seconds


def refusals(scene):
    most = 2**63 - 1
    scene.admin.set_hose_limits(BUSY, hoses("abcdefgh", most))
    for ends in ("cd", "ef", "gh"):
        scene.crowd.admit_call(BUSY, Call(ends, (Alternative(*ends, most, MIDNIGHT, 10),)))
    match = FlowMatch(source_prefix="fe80::%" + "x" * 8_000_000)
    call = Call("zone", (Alternative("a", "b", 1, MIDNIGHT, 1),), match=match)
    yield "A prefix of megabytes, and a quota under calls that pass 64 bits", "ab"
    refused = 0
    for attempt in (
        lambda: scene.crowd.admit_call(BUSY, call),
        lambda: scene.admin.set_quotas(BUSY, [Quota("crowd", 10**9)], force=True),
    ):
        try:
            attempt()
        except CacError:
            refused += 1
    time.sleep(0.2)
    yield f"{refused} of 2 refused"


def large_batch(scene):
    network, calls = values_of(generate(f"hose {scene.scaled(100_000)}"))
    scene.admin.apply_network(BUSY, network)
    yield f"{len(calls):,} calls are submitted, solved for 10 s and stored", ("r0", "r1")
    scene.crowd.submit_calls(BUSY, calls)
    yield f"{scene.admin.commit_batch(BUSY, time_limit=10).summary.accepted:,} accepted"


def rebuild(scene):
    network, calls = values_of(generate(f"hose {scene.scaled(100_000)}"))
    scene.admin.apply_network(BUSY, network)
    scene.crowd.submit_calls(BUSY, calls)
    scene.admin.commit_batch(BUSY, method="first-come")
    halved = replace(network.hoses[0], ingress=network.hoses[0].ingress // 2)
    yield "A hose under those calls is halved: a preview, and then by force", ("r1", "r2")
    scene.admin.set_hose_limits(BUSY, [halved], validate_only=True)
    yield told(scene.admin.set_hose_limits(BUSY, [halved], force=True))


CASES = (
    *(refill, grid_failure, hard_admission, expansion, availability, abandoned, watches),
    *(sweeps, refusals, large_batch, rebuild, mesh_failure, ten_failures),
)
