"""Runs load against real controllers while breaking things, then checks what clients were told.

A long round: python -m tests.system.faults --kills 100 [--postgres]
"""

import argparse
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

from cac_controller import Hose, Schedule
from cac_controller.control.verify import verify
from cac_controller.ledger.database import Ledger
from tests.support.builders import NET, hoses
from tests.support.postgres import Postgres
from tests.support.service import Process, eventually, is_healthy
from tests.system.history import CAPACITY, NODES, History


@contextmanager
def small_disk(folder):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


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
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def run(self, faults):
        """Return the history and everything that is wrong with it."""
        with History([server.address for server in self.servers], self.seed) as self.history:
            for fault in faults:
                self.progress(20)
                time.sleep(self.rng.uniform(0, 0.3))
                getattr(self, fault)(self.rng.choice(self.servers))
                eventually(lambda: all(is_healthy(server.address) for server in self.servers))
            self.progress(200)
        with closing(Ledger(self.database, writable=False)) as ledger:
            return self.history, self.history.faults(self.client) + verify(ledger).faults

    def progress(self, answers):
        target = len(self.history.told) + answers
        eventually(lambda: len(self.history.told) >= target)

    def kill(self, server):
        server.kill()
        server.start()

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


def other_faults(postgres):
    return [
        "kill_solver",
        "starve_solver",
        "step_clock_back",
        *(["freeze", "restart_postgres"] if postgres else ["fill_disk"]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    faults = ["kill"] * args.kills + other_faults(args.postgres) * max(1, args.kills // 25)
    random.Random(args.seed).shuffle(faults)
    with ExitStack() as stack:
        folder, postgres = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            args.postgres and stack.enter_context(Postgres()),
        )
        history, wrong = stack.enter_context(Cluster(folder, postgres, args.seed)).run(faults)
    print(
        dict(Counter(faults)),
        f"{len(history.told):,} calls acknowledged, {len(wrong)} violations",
        *wrong[:20],
        sep="\n",
    )
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
