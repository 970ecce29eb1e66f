"""The release, installed from the repository's history into an environment of its own."""

import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

COMMIT = "f238a385bb863429742dc246a19f9f741ad6f481"
ROOT = Path(__file__).parents[2]
KEPT = ROOT / "build/release"
"""Where the tests keep it from run to run. Running this file installs it there."""

WARM_UP = "from cac_controller.solver.warmup import warm_up; warm_up()"
WHERE = "import cac_controller; print(cac_controller.__file__)"


class ReleaseError(RuntimeError):
    """The release cannot be installed, or does not run its own code."""


class Release:
    """The release in `folder`. `python` and `cac` are commands, as lists of words.

    They need no particular working directory or environment, so a server is just
    `Process(database, log, command=Release(folder).install().cac)`.
    """

    def __init__(self, folder, repository=ROOT):
        self.folder, self.repository = Path(folder).resolve(), repository
        self.source, self.venv = self.folder / "source", self.folder / "venv"
        # -I keeps the working directory off the path. Child processes do not inherit it, so
        # PYTHONPATH is removed as well.
        environment = ["env", "-u", "PYTHONPATH", f"NUMBA_CACHE_DIR={self.folder / 'kernels'}"]
        self.python = [*environment, str(self.venv / "bin/python"), "-I"]
        self.cac = [*self.python, str(self.venv / "bin/cac")]

    def install(self):
        """Install it and compile its kernels, unless some process has done so in this folder."""
        done = self.folder / f"installed-{COMMIT}"
        with locked(self.folder / "lock"):
            if not done.exists():
                self._export()
                self._build()
                done.touch()
        self._check_isolation()
        return self

    def _export(self):
        git = ["git", "-C", self.repository]
        if subprocess.run([*git, "cat-file", "-e", COMMIT], capture_output=True).returncode:
            raise ReleaseError(
                f"the release, commit {COMMIT[:7]}, is not in the history of {self.repository}; "
                "use a full clone, or run `git fetch --unshallow` in a shallow one"
            )
        archive = self.folder / "source.tar"
        _run(*git, "archive", "--output", archive, COMMIT)
        shutil.rmtree(self.source, ignore_errors=True)
        self.source.mkdir()
        _run("tar", "--extract", "--file", archive, "--directory", self.source)

    def _build(self):
        _run(sys.executable, "-m", "venv", "--clear", self.venv)
        constraints = self.source / "constraints.txt"
        _run(*self.python, "-m", "pip", "install", "--constraint", constraints, self.source)
        _run(*self.python, "-c", WARM_UP)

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
    Release(KEPT).install()
