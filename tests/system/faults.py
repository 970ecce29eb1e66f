"""Runs load against real controllers while breaking things, then checks what clients were told.

A long round: python -m tests.system.faults --faults 250 [--postgres]
"""

import argparse
import itertools
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psycopg

from cac_controller import Hose, Schedule
from cac_controller.control.verify import verify
from cac_controller.ledger.database import Ledger
from tests.support.builders import NET, hoses
from tests.support.postgres import Postgres
from tests.support.service import Process, eventually, is_healthy
from tests.system.history import CAPACITY, NODES, History
from tests.system.interruptions import Interruptions


@contextmanager
def small_disk(folder):
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def commits_hanging(database):
    """Have PostgreSQL wait for a synchronous standby that is not there."""
    with psycopg.connect(database, autocommit=True) as connection:
        connection.execute("ALTER SYSTEM SET synchronous_standby_names = 'gone'")
        connection.execute("SELECT pg_reload_conf()")
        try:
            yield
        finally:
            connection.execute("ALTER SYSTEM RESET synchronous_standby_names")
            connection.execute("SELECT pg_reload_conf()")


class Cluster:
    """Two replicas on PostgreSQL, or one controller on SQLite. Each fault is a method."""

    def __init__(self, folder, postgres, seed, bug="none"):
        self.folder, self.postgres, self.seed, self.bug = folder, postgres, seed, bug
        self.rng, self.stack, self.offset = random.Random(seed), ExitStack(), 0

    def __enter__(self):
        with self.stack as stack:
            self.disk = (
                None if self.postgres else stack.enter_context(small_disk(self.folder / "disk"))
            )
            self.database = (
                self.postgres.new_database() if self.postgres else str(self.disk / "cac.db")
            )
            (self.folder / "offset").write_text("0")
            command = [
                sys.executable,
                "-m",
                "tests.system.rigged",
                self.folder / "offset",
                self.bug,
            ]
            logs = [self.folder / f"log{n}" for n in range(2 if self.postgres else 1)]
            self.servers = [
                stack.enter_context(Process(self.database, log, command=command)) for log in logs
            ]
            self.client = stack.enter_context(self.servers[0].client())
            self.client.set_hose_limits(
                NET, [*hoses(NODES, CAPACITY), *(Hose(node, 10**9, 10**9) for node in "xy")]
            )
            self.client.set_commit_schedule(NET, Schedule(every=2, at_pending=20, time_limit=0.2))
            ledger = stack.enter_context(closing(Ledger(self.database, writable=False)))
            self.interruptions = Interruptions(ledger, self.rng)
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def run(self, faults):
        """Return the history and everything that is wrong with it."""
        with History([server.address for server in self.servers], self.seed) as self.history:
            for number, fault in enumerate(faults, 1):
                print(number, fault, file=sys.stderr, flush=True)
                self.progress(20)
                time.sleep(self.rng.uniform(0, 0.3))
                getattr(self, fault)(self.rng.choice(self.servers))
                eventually(lambda: all(is_healthy(server.address) for server in self.servers))
            self.progress(200)
        wrong = self.history.faults(self.client) + verify(self.interruptions.ledger).faults
        return self.history, wrong + self.interruptions.wrong

    def progress(self, answers):
        target = len(self.history.told) + answers
        eventually(lambda: len(self.history.told) >= target)

    def kill(self, server):
        server.kill()
        server.start()

    def kill_in_submission(self, server):
        self.interruptions.of_a_submission(server)

    def kill_in_store(self, server):
        self.interruptions.of_a_store(server)

    def kill_in_repair(self, server):
        self.interruptions.of_a_repair(server)

    def hang_database(self, _):
        """Health must fail while commits hang, and reads must go on."""
        with commits_hanging(self.database):
            eventually(lambda: not any(is_healthy(server.address) for server in self.servers))
            assert all(is_healthy(server.address, "liveness") for server in self.servers)
            assert self.client.get_network(NET).network.hoses

    def freeze(self, server):
        """The other replica must go on, whatever locks the frozen one holds."""
        server.process.send_signal(signal.SIGSTOP)
        try:
            assert not is_healthy(server.address)
            self.progress(5)
        finally:
            server.process.send_signal(signal.SIGCONT)

    def restart_postgres(self, _):
        self.postgres.crash()
        try:
            eventually(lambda: not any(is_healthy(server.address) for server in self.servers))
            assert all(is_healthy(server.address, "liveness") for server in self.servers)
        finally:
            self.postgres.start()

    def kill_solver(self, server):
        for pid in server.children():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def starve_solver(self, server):
        for pid in server.children():
            with suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_AS, (2**20, 2**20))

    def fill_disk(self, server):
        """Health must fail while writes do, and reads must go on."""
        with suppress(OSError), (self.disk / "ballast").open("wb", buffering=0) as ballast:
            while ballast.write(bytes(2**16)):
                pass
        try:
            eventually(lambda: not is_healthy(server.address))
            assert self.client.get_network(NET).network.hoses
        finally:
            (self.disk / "ballast").unlink()

    def step_clock_back(self, _):
        self.offset -= self.rng.choice([2, 5])
        (self.folder / "new").write_text(str(self.offset))
        (self.folder / "new").replace(self.folder / "offset")


def all_faults(postgres):
    return [
        *("kill", "kill_in_submission", "kill_in_store", "kill_in_repair"),
        *("kill_solver", "starve_solver", "step_clock_back"),
        *(["freeze", "restart_postgres", "hang_database"] if postgres else ["fill_disk"]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=250, help="of all kinds in equal numbers")
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="where to keep the controllers' logs")
    args = parser.parse_args()
    faults = list(itertools.islice(itertools.cycle(all_faults(args.postgres)), args.faults))
    random.Random(args.seed).shuffle(faults)
    with ExitStack() as stack:
        folder = args.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        postgres = args.postgres and stack.enter_context(Postgres())
        cluster = stack.enter_context(Cluster(folder, postgres, args.seed))
        history, wrong = cluster.run(faults)
    print(
        dict(Counter(faults)),
        f"kills that left work half done: {dict(cluster.interruptions.hits)}",
        f"{len(history.told):,} calls acknowledged, {len(wrong)} violations",
        *wrong[:20],
        sep="\n",
    )
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
