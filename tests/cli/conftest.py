import json
import shlex
from functools import cache
from pathlib import Path

import pytest
import typer.testing
from typer.testing import CliRunner

from cac_controller.cli import times
from cac_controller.cli.main import app

command_tree = cache(typer.main.get_command)


@pytest.fixture(autouse=True)
def build_commands_once(monkeypatch):
    """Typer builds every command anew for each line, which takes longer than running one."""
    monkeypatch.setattr(typer.testing, "_get_command", command_tree)


@pytest.fixture
def invoke(service, monkeypatch):
    """Run a command line on the service's clock. A CacError comes through."""
    monkeypatch.chdir(Path(__file__).parents[2])
    monkeypatch.setattr(times, "read_clock", lambda: service.now)
    return lambda line: CliRunner().invoke(
        app, shlex.split(line), env={"CAC_SERVER": service.address}, catch_exceptions=False
    )


@pytest.fixture
def run(invoke):
    def run(line):
        result = invoke(line)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in line else result.stdout

    return run
