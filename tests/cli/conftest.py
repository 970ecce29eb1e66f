import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cac_controller.cli import times
from cac_controller.cli.main import app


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
