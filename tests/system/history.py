"""Load that records what clients were told, and one check for each promise."""

import itertools
import random
import threading
import time
from collections import Counter
from contextlib import suppress

from cac_controller import Alternative, Call, Client, State
from cac_controller.client import Aborted, CacError, DeadlineExceeded, Unavailable
from cac_controller.model.lifecycle import BOOKED, TRANSITIONS
from tests.support.builders import NET, T0, call

CAPACITY, NODES, SLOTS = 100, "abc", 6


class History:
    """Clients race for a small network. Each repeats a request on any replica until answered."""

    def __init__(self, addresses, seed, clients=4):
        self.addresses = addresses
        self.told, self.batches, self.watched, self.surprises = {}, {}, [], []
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._work, args=(n, random.Random(f"{seed}/{n}")), daemon=True)
            for n in range(clients)
        ]

    def __enter__(self):
        for thread in (*self._threads, threading.Thread(target=self._watch, daemon=True)):
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join(120)

    def _work(self, number, rng):
        clients, mine = [Client(address, timeout=3, retry_for=0) for address in self.addresses], []

        def insist(action):
            while True:
                with suppress(Unavailable, DeadlineExceeded):
                    return action(rng.choice(clients))
                time.sleep(0.02)

        for id in (f"{number}-{count}" for count in itertools.count()):
            if self._stopping.is_set():
                return
            try:
                self._step(id, rng, insist, mine)
            except CacError as error:
                self.surprises.append(f"{id}: {error!r}")

    def _step(self, id, rng, insist, mine):
        slot, choice, ends = rng.randrange(SLOTS), rng.random(), rng.sample(NODES, 2)
        new = call(id, rng.randint(20, 60), slot, slot + rng.randint(1, 3), rng.randint(1, 9), ends)
        if choice < 0.3 and mine:
            id = mine.pop(rng.randrange(len(mine)))
            if insist(lambda c: c.get_call(NET, id)).state is State.RESERVED:
                self.told[id] = insist(lambda c: c.cancel_call(NET, id))
        elif choice < 0.4:  # starts now and ends by a timer
            brief = Call(id, (Alternative.of("x", "y", 1, None, 1),))
            self.told[id] = insist(lambda c: c.admit_call(NET, brief, request_id=id))
        elif choice < 0.55:
            insist(lambda c: c.submit_calls(NET, [new], request_id=id))
            self.told[id] = None
            mine.append(id)
        elif choice < 0.56:
            with suppress(Aborted):
                batch = insist(lambda c: c.commit_batch(NET, time_limit=0.2, request_id=id))
                self.batches[batch.id] = batch
        else:
            self.told[id] = insist(lambda c: c.admit_call(NET, new, request_id=id))
            mine += [id] * bool(self.told[id].reservation)

    def _watch(self):
        for address in itertools.cycle(self.addresses):
            with suppress(CacError), Client(address, retry_for=0) as client:
                for revision in client.watch_events(
                    NET, self.watched[-1].number if self.watched else 0
                ):
                    self.watched.append(revision)
                    if self._stopping.is_set():
                        return
            if self._stopping.wait(0.05):
                return

    def faults(self, client):
        """Return what went wrong, judged against the ledger as a client finds it afterwards."""
        listing = client.list_calls(NET)
        stored, log = {record.call.id: record for record in listing}, []
        for revision in client.watch_events(NET):
            log.append(revision)
            if revision.number >= listing.revision:
                break
        return [
            *(f"surprise: {text}" for text in self.surprises),
            *(f"lost: {text}" for text in self._nothing_acknowledged_is_lost(stored, client)),
            *(f"twice: {text}" for text in nothing_is_applied_twice(log)),
            *(f"overbooked: {text}" for text in nothing_is_ever_overbooked(log)),
            *(f"watch: {text}" for text in self._watchers_see_the_log(log)),
        ]

    def _nothing_acknowledged_is_lost(self, stored, client):
        for id, told in self.told.items():
            if id not in stored:
                yield f"call {id}"
            elif told and told.reservation != stored[id].reservation:
                yield f"the reservation of {id}"
            elif (
                told
                and told.call.alternatives[0].start >= T0
                and told.state is not stored[id].state
            ):
                yield f"{id} was {told.state} and is {stored[id].state}"
        batches = {batch.id: batch for batch in client.list_batches(NET)}
        yield from (f"batch {id}" for id, told in self.batches.items() if batches.get(id) != told)

    def _watchers_see_the_log(self, log):
        if [revision.number for revision in log] != list(range(1, len(log) + 1)):
            yield "the log has a gap"
        if (
            any(seen != kept for seen, kept in zip(self.watched, log, strict=False))
            or not self.watched
        ):
            yield "a watcher saw something else"


def nothing_is_applied_twice(log):
    states, decided = {}, set()
    for event in (event for revision in log for event in revision.events):
        if record := event.record:
            if (
                TRANSITIONS.get(before := states.get(record.key), {}).get(event.kind)
                is not record.state
            ):
                yield f"{record.call.id} was {before} and then {event.kind}"
            states[record.key] = record.state
        elif event.batch and event.batch.id in decided:
            yield f"batch {event.batch.id}"
        elif event.batch and event.batch.state != "solving":
            decided.add(event.batch.id)


def nothing_is_ever_overbooked(log):
    load, held = Counter(), {}
    for revision in log:
        for record in (event.record for event in revision.events if event.record):
            load.subtract(held.pop(record.key, {}))
            if record.state in BOOKED and (booked := record.reservation).start >= T0:
                sides = ("in", booked.path[0]), ("out", booked.path[-1])
                held[record.key] = dict.fromkeys(
                    itertools.product(sides, range(booked.start, booked.end)), booked.bandwidth
                )
                load.update(held[record.key])
        if load and max(load.values()) > CAPACITY:
            yield f"{load.most_common(1)} at revision {revision.number}"
            return
