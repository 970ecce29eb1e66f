"""Runs the `cac` command in this process, which saves starting Python for each one."""

import io
import os
import sys
from contextlib import redirect_stdout
from importlib.metadata import entry_points

os.environ["TYPER_USE_RICH"] = "0"  # plain help is easier to parse
main = entry_points(group="console_scripts")["cac"].load()


def cac(*arguments):
    """Return a command's exit status, and what it printed."""
    sys.argv, status = ["cac", *arguments], 0
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as printed:
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
    printed.seek(0)
    return status, printed.read()
