"""Builds and installs our distributions with pip, into environments of their own."""

import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def lowest(dependency):
    requirement = Requirement(dependency)
    floors = [each.version for each in requirement.specifier if each.operator in (">=", "==")]
    assert floors, f"{dependency} declares no lowest version"
    requirement.specifier &= f"=={floors[0]}"
    return str(requirement)


def run(*command, cwd=ROOT / "examples", status=0):
    result = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=600)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def wheel_of(source, folder):
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, source)
    (wheel,) = folder.glob("*.whl")
    return wheel


class Environment:
    """A new virtual environment, whose programs run outside the checkout and cannot import it."""

    def __init__(self, folder):
        self.folder = folder
        run(sys.executable, "-m", "venv", "--without-pip", folder)

    def pip(self, *arguments):
        python = self.folder / "bin/python"
        run("env", "-u", "PYTHONPATH", *PIP, "--python", python, *arguments, cwd=self.folder)

    def run(self, program, *arguments, status=0):
        clean = ["env", "-u", "PYTHONPATH", "-u", "PYTHONDONTWRITEBYTECODE"]
        return run(
            *clean, self.folder / "bin" / program, *arguments, cwd=self.folder, status=status
        )

    def megabytes(self):
        return int(run("du", "--summarize", "--block-size=1", self.folder).stdout.split()[0]) / 1e6

    def names(self):
        """Return the names of the installed distributions, as their folders spell them."""
        return {path.name.partition("-")[0] for path in self.folder.glob("lib/*/*/*.dist-info")}
