"""Runs some seeds of the state machine, counts their situations, and shrinks those that fail."""

import argparse
import gc
import tempfile
import time
import traceback
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.control.machine import sequences
from tests.control.machine.rules import batches
from tests.control.machine.variants import defer_and_slice, plan_in_this_process
from tests.support.service import Service


class Runner(ExitStack):
    """Runs sequences on one server, and takes a new one after a failure."""

    service = None

    def __init__(self):
        super().__init__()
        self.situations = Counter()

    def error_of(self, seed, steps):
        if not self.service:
            folder = self.enter_context(tempfile.TemporaryDirectory())
            self.service = self.enter_context(Service(f"{folder}/cac.db"))
        try:
            self.situations.update(sequences.run(self.service, seed, steps))
        except Exception as error:
            self.close()
            self.service = None
            return error
        return None

    def shrunk(self, seed, steps, error):
        """Leave out steps for as long as the same check fails, and return the last error."""
        for size in (8, 4, 2, 1, 1):
            for start in reversed(range(0, len(steps), size)):
                fewer = steps[:start] + steps[start + size :]
                if (other := self.error_of(seed, fewer)) and place_of(other) == place_of(error):
                    steps, error = fewer, other
        return error


def place_of(error):
    """Return the innermost line of the state machine that an error passed."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [each for each in frames if "control/machine" in each.filename]
    frame = [each for each in ours if each.name not in ("send", "attempt")][-1]
    return f"{frame.filename.rpartition('/')[2]}:{frame.lineno} {frame.line}"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.control.machine", description=__doc__)
    parser.add_argument("seed", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1, help="how many seeds to run")
    parser.add_argument("--shrink", action="store_true", help="print a short form of each failure")
    parser.add_argument("--defer", action="store_true", help="defer placements, in small slices")
    options = parser.parse_args()
    plan_in_this_process(monkeypatch := pytest.MonkeyPatch())
    if options.defer:
        defer_and_slice(monkeypatch)
    failed = {}
    with Runner() as runner:
        runner.error_of(0, [sequences.Step(batches.commit, 0)])  # to load the kernels
        runner.situations.clear()
        gc.freeze()
        gc.set_threshold(20_000)
        began = time.process_time()
        for seed in range(options.seed, options.seed + options.count):
            if error := runner.error_of(seed, steps := sequences.steps_of(seed)):
                failed.setdefault(place_of(error), []).append(seed)
                if options.shrink:
                    traceback.print_exception(runner.shrunk(seed, steps, error), limit=-3)
        each = (time.process_time() - began) / options.count
    if not options.shrink:
        for situation, times in sorted(runner.situations.items()):
            print(f"{times:8}  {situation}")
        print(f"{each:.2f} s of processor time for each sequence")
    for place, seeds in failed.items():
        print(f"{len(seeds)} failed at {place}\n    seeds {' '.join(map(str, seeds[:20]))}")
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
