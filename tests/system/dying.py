"""Runs `cac` with a bug planted in one function."""

import json
import sys

SCRIPT = """
import os, pkgutil, sys
from cac_controller.cli.main import main
(place, _, name), trigger = sys.argv.pop(1).rpartition("."), sys.argv.pop(1)
owner = pkgutil.resolve_name(f"cac_controller.{place}")
sound = getattr(owner, name)
def faulty(*arguments, **keywords):
    if os.path.exists(trigger):
        raise KeyError("a bug")
    return sound(*arguments, **keywords)
setattr(owner, name, faulty)
main()
"""


def dying(function, trigger):
    """Return a command for `cac` in which a function raises while the file `trigger` exists."""
    return [sys.executable, "-c", SCRIPT, function, str(trigger)]


def last_words(log):
    """Return the part and the cause that a process logged as it exited."""
    lines = map(json.loads, log.read_text().splitlines())
    (entry,) = (line for line in lines if line["level"] == "critical")
    return entry["part"], entry["cause"]
