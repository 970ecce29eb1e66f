"""Lets a test take the steps of owed work itself, and stop between any two."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks.workload import generate
from cac_controller.control.batches.commands.commit import close_batch
from cac_controller.control.repair.workflows import run_repair
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.writer_queue import Callback
from cac_controller.control.verify import verify
from cac_controller.model.callers import ANONYMOUS
from cac_controller.model.options import SolveOptions
from tests.support.builders import NET, T0, values_of
from tests.support.service import eventually


def order(service, command, request_id=""):
    async def ordered():
        request = Request(NET, ANONYMOUS, request_id)
        return await service.running.controller.runtime.execute(request, command)

    return service.run(ordered())


def stop_owed_work(service):
    """From now until a restart, nothing that is owed gets done."""
    service.run(service.running.controller.owed_work.stop())


def repair_now(service):
    runtime = service.running.controller.runtime
    service.run(run_repair(runtime, NET, runtime.status(NET)))


def closed_without_solving(service):
    stop_owed_work(service)
    order(service, close_batch(SolveOptions()))


def head(service):
    return service.running.controller.runtime.status(NET).head


def faults(service):
    return verify(service.running.controller.ledger).faults


def states(client, **filters):
    return {record.call.id: record.state for record in client.list_calls(NET, **filters)}


@contextmanager
def unanswered(action, until):
    """Begin a request whose answer must wait, and go on once something has come of it."""
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(action)
        eventually(until)
        assert not waiting.done()
        yield waiting


@contextmanager
def writer_held(service):
    """Keep the writer busy, so that what is sent meanwhile waits for it together."""
    runtime, held, released = (
        service.running.controller.runtime,
        threading.Event(),
        threading.Event(),
    )
    runtime.writer.submit(Callback(lambda: (held.set(), released.wait(60)), None))
    held.wait(60)
    try:
        yield runtime
    finally:
        released.set()


def together(service, *requests_and_commands):
    """Hand the writer several orders at once. Return each one's result or error."""

    async def send(runtime):
        return [runtime.execute(*pair) for pair in requests_and_commands]

    async def results(futures):
        return await asyncio.gather(*futures, return_exceptions=True)

    with writer_held(service) as runtime:
        futures = service.run(send(runtime))
    return service.run(results(futures))


def submit_day(client):
    network, calls = values_of(generate("hose 1500"))
    client.apply_network(NET, network)
    client.submit_calls(NET, calls)


def legs(client, id):
    """Return a call's legs as (start, end, path), with times as offsets and a path like "acb"."""
    found = client.get_call(NET, id).reservation.legs
    return [(leg.start - T0, leg.end - T0, "".join(leg.path)) for leg in found]
