"""`cac` with a clock that a file shifts, and optionally with a planted bug.

python -m tests.system.rigged OFFSET_FILE BUG serve ...
"""

import itertools
import sys
import time
from pathlib import Path


def shift_clock(path):
    real = time.time
    time.time = lambda: real() + float(path.read_text() or 0)


def forget_some_writes():
    """Acknowledge one write in twenty without storing it."""
    from cac_controller.ledger.writing import Transaction

    store, count = Transaction.store, itertools.count(1)
    Transaction.store = lambda *arguments: next(count) % 20 and store(*arguments)


def ignore_other_replicas():
    """Replay other replicas' events without entering them in the calendar."""
    from cac_controller.control.state.network_state import NetworkState

    replay = NetworkState.replay

    def carelessly(state, *arguments):
        state.book = lambda *_: None
        try:
            return replay(state, *arguments)
        finally:
            del state.book

    NetworkState.replay = carelessly


BUGS = {"none": lambda: None, "forget": forget_some_writes, "ignore": ignore_other_replicas}

if __name__ == "__main__":
    shift_clock(Path(sys.argv.pop(1)))
    BUGS[sys.argv.pop(1)]()
    from cac_controller.cli.main import main

    main()
