"""Kills a controller in the middle of work that takes many transactions, and checks that the work
is then finished, once and whole. Each interruption has a network to itself."""

import math
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

from cac_controller import State
from cac_controller.control.runtime.planners import IDLE_PROCESSES
from cac_controller.control.verify import verify
from cac_controller.model.errors import Aborted
from cac_controller.model.lifecycle import Kind
from tests.support.builders import call, links
from tests.system.history import nothing_is_applied_twice

BULK, CALLS = "bulk", 2400
LONGEST_DELAY = 0.06


def commit_past_starved_solvers(client):
    """An earlier fault may have starved every idle process, and each of those aborts one commit."""
    for _ in range(IDLE_PROCESSES):
        with suppress(Aborted):
            return client.commit_batch(BULK, method="first-come")
    return client.commit_batch(BULK, method="first-come")


class Interruptions:
    """`hits` counts the kills after which the ledger showed the work half done."""

    def __init__(self, ledger, rng):
        self.ledger, self.rng, self.wrong, self.hits = ledger, rng, [], Counter()

    def _head(self):
        with self.ledger.read() as reader:
            return reader.network(BULK).head

    @contextmanager
    def _network(self, server):
        """Twelve calls want each second. The direct link takes five, and the detour three."""
        calls = [
            call(f"c{n}", 20, n // 12, n // 12 + 1, self.rng.randint(1, 9)) for n in range(CALLS)
        ]
        with server.client(retry_for=120) as client:
            client.register_topology(BULK, links("ab", ac=60, cb=60))
            yield client, calls
            log, last = [], client.list_batches(BULK).revision
            for revision in client.watch_events(BULK):
                log.append(revision)
                if revision.number >= last:
                    break
            self.wrong += [f"twice: {text}" for text in nothing_is_applied_twice(log)]
            self.wrong += verify(self.ledger, only=BULK).faults
            client.delete_network(BULK, force=True)

    def _interrupt(self, name, server, action, is_under_way):
        """Return the answer that a client gets which repeats its request until it has one."""
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(action)
            while not answer.done() and not is_under_way(self._head()):
                time.sleep(0.002)
            time.sleep(self.rng.uniform(0, LONGEST_DELAY))
            server.kill()
            self.hits[name] += bool(is_under_way(self._head()))
            server.start()
            return answer.result()

    def _expect(self, what, found, expected):
        if found != expected:
            self.wrong.append(f"unfinished: {what}: {found} instead of {expected}"[:300])

    def of_a_submission(self, server):
        with self._network(server) as (client, calls):
            submit = partial(client.submit_calls, BULK, calls)
            self._interrupt("submission", server, submit, lambda head: head.submissions)
            self._expect("calls", [record.call for record in client.list_calls(BULK)], calls)

    def of_a_store(self, server):
        with self._network(server) as (client, calls):
            client.submit_calls(BULK, calls)
            commit = partial(commit_past_starved_solvers, client)
            summary = self._interrupt("store", server, commit, lambda h: h.progress.summary).summary
            records = list(client.list_calls(BULK))
            states = Counter(record.state for record in records)
            self._expect(
                "states", states, {State.RESERVED: CALLS * 8 // 12, State.REJECTED: CALLS // 3}
            )
            profit = math.fsum(r.reservation.profit for r in records if r.reservation)
            self._expect("summary", (summary.accepted, summary.profit), (CALLS * 8 // 12, profit))

    def of_a_repair(self, server):
        with self._network(server) as (client, calls):
            client.submit_calls(BULK, [each for n, each in enumerate(calls) if n % 12 < 5])
            commit_past_starved_solvers(client)
            fail = partial(client.set_link_state, BULK, "a-b", down=True)

            def has_moved_some(head):
                return head.repairs and head.totals.get(f"events:{Kind.DISPLACED}")

            early = self.rng.random() < 0.3
            damage = self._interrupt(
                "repair", server, fail, (lambda h: h.repairs) if early else has_moved_some
            )
            self._expect("damage", (damage.moved, damage.displaced), (CALLS // 4, CALLS // 6))
            paths = Counter(r.reservation.path for r in client.list_calls(BULK, state="reserved"))
            self._expect("paths", paths, {tuple("acb"): CALLS // 4})
