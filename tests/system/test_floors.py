"""The oldest versions that pyproject.toml allows, with the newest of whatever they need."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.support.service import Process

ROOT = Path(__file__).parents[2]


def lowest(dependency):
    requirement = Requirement(dependency)
    floors = [each.version for each in requirement.specifier if each.operator in (">=", "==")]
    assert floors, f"{dependency} declares no lowest version"
    requirement.specifier &= f"=={floors[0]}"
    return str(requirement)


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "examples")
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_lowest_versions_work(postgres, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    run(*pip, "install", "--quiet", "--no-compile", ROOT, *map(lowest, project["dependencies"]))
    cac = ["env", "-u", "PYTHONPATH", f"NUMBA_CACHE_DIR={tmp_path / 'kernels'}", venv / "bin/cac"]

    assert "serve" in run(*cac, "--help")
    assert "--database" in run(*cac, "serve", "--help")
    assert "NETWORK" in run(*cac, "calls", "submit", "--help")
    incomplete = subprocess.run([*cac, "calls", "admit"], capture_output=True, text=True)
    assert "Missing argument" in incomplete.stderr
    assert "First come" in run(*cac, "demo")

    url = postgres.new_database()
    with Process(url, tmp_path / "log", command=cac) as server:
        there = ["--server", server.address, "--json"]
        run(*cac, "network", "register", "core", "network.yaml", *there)
        run(*cac, "calls", "submit", "core", "calls.csv", *there)
        batch = json.loads(run(*cac, "batch", "commit", "core", "--time-limit", "1", *there))
    assert batch["profit"] > 0
    assert "no faults" in run(*cac, "verify", "--database", url)
