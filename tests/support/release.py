"""Installs the releases from the repository's history, each into an environment of its own."""

import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

COMMITS = {
    1: "f238a385bb863429742dc246a19f9f741ad6f481",
    2: "9a0b8822faeb039154869b58a4c8ea4c5ede9a2e",
}
"""The commit of each release, by its number."""

ROOT = Path(__file__).parents[2]
KEPT = ROOT / "build/release"
"""Where the tests keep the releases from run to run. Running this file installs them there."""

KERNEL_PACKAGES = {1: ["solver"], 2: ["solver", "capacity"]}
"""The packages of each release that have a `warmup` module, which compiles their kernels."""

WHERE = "import cac_controller; print(cac_controller.__file__)"


class ReleaseError(RuntimeError):
    """The release cannot be installed, or does not run its own code."""


class Release:
    """One release, installed below `folder`. `python` and `cac` are commands, as lists of words.

    They need no particular working directory or environment, so a server is just
    `Process(database, log, command=Release(folder).install().cac)`.
    """

    def __init__(self, folder, number=1, repository=ROOT):
        self.number, self.commit, self.repository = number, COMMITS[number], repository
        self.folder = Path(folder, self.commit[:7]).resolve()
        self.source, self.venv = self.folder / "source", self.folder / "venv"
        # -I keeps the working directory off the path. Child processes do not inherit it, so
        # PYTHONPATH is removed as well.
        environment = ["env", "-u", "PYTHONPATH", f"NUMBA_CACHE_DIR={self.folder / 'kernels'}"]
        self.python = [*environment, str(self.venv / "bin/python"), "-I"]
        self.cac = [*self.python, str(self.venv / "bin/cac")]

    def install(self):
        """Install it and compile its kernels, unless some process has done so in this folder."""
        done = self.folder / "installed"
        with locked(self.folder / "lock"):
            if not done.exists():
                self._export()
                self._build()
                done.touch()
        self._check_isolation()
        return self

    def _export(self):
        git = ["git", "-C", self.repository]
        if subprocess.run([*git, "cat-file", "-e", self.commit], capture_output=True).returncode:
            raise ReleaseError(
                f"release {self.number}, commit {self.commit[:7]}, is not in the history of "
                f"{self.repository}; use a full clone, or run `git fetch --unshallow`"
            )
        archive = self.folder / "source.tar"
        _run(*git, "archive", "--output", archive, self.commit)
        shutil.rmtree(self.source, ignore_errors=True)
        self.source.mkdir()
        _run("tar", "--extract", "--file", archive, "--directory", self.source)

    def _build(self):
        _run(sys.executable, "-m", "venv", "--clear", self.venv)
        constraints = self.source / "constraints.txt"
        _run(*self.python, "-m", "pip", "install", "--constraint", constraints, self.source)
        for package in KERNEL_PACKAGES[self.number]:
            _run(*self.python, "-c", f"import cac_controller.{package}.warmup as w; w.warm_up()")

    def _check_isolation(self):
        """Offer it today's code both ways, and see that it takes its own."""
        tempting = {"cwd": ROOT, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
        found = Path(_run(*self.python, "-c", WHERE, **tempting).strip())
        if not found.is_relative_to(self.venv):
            raise ReleaseError(f"the release imports {found}, which is outside {self.venv}")


@contextmanager
def locked(path):
    """Let one process at a time in."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    if result.returncode:
        raise ReleaseError(f"{' '.join(map(str, command))} failed:\n{result.stderr}")
    return result.stdout


if __name__ == "__main__":
    for number in COMMITS:
        Release(KEPT, number).install()
