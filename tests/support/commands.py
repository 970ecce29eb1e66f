"""Runs `cac` in this process, which spares a test the second that its imports take."""

import os
import sys
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from cac_controller.cli.main import main


def cac(*words):
    """Run a command line through the entry point. An error that it does not handle is raised."""
    line = ["cac", *map(str, words)]
    with (
        patch.multiple(sys, argv=line, excepthook=sys.excepthook),
        patch.dict(os.environ),
        CliRunner().isolation() as (stdout, stderr, _),
    ):
        with pytest.raises(SystemExit) as ended:
            main()
        sys.stdout.flush(), sys.stderr.flush()
        printed = [stream.getvalue().decode() for stream in (stdout, stderr)]
    return CompletedProcess(line, ended.value.code, *printed)
