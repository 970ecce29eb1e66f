"""As a user installs it: outside the checkout, where nothing can be written beside the code, and
with the oldest versions that pyproject.toml allows. Every other test has the pinned ones."""

import json
import subprocess
import sys
import tomllib
import zipfile

from tests.support.service import Process
from tests.support.web import Web
from tests.system.installing import PIP, ROOT, lowest, run, wheel_of


def test_a_git_url_gives_every_file_of_the_package(tmp_path):
    tracked = run("git", "-C", ROOT, "ls-tree", "-r", "--name-only", "HEAD", "cac_controller")
    with zipfile.ZipFile(wheel_of(f"git+file://{ROOT}", tmp_path)) as wheel:
        assert set(tracked.stdout.split()) <= set(wheel.namelist())


def test_a_wheel_works_read_only_and_with_the_lowest_versions(postgres, tmp_path):
    project, venv = (
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"],
        tmp_path / "venv",
    )
    needed = [*project["dependencies"], *project["optional-dependencies"]["web"]]
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    install = ["--python", venv / "bin/python", "install", "--no-compile"]
    run(*PIP, *install, wheel_of(ROOT, tmp_path), *map(lowest, needed))
    caches = [f"XDG_CACHE_HOME={tmp_path}", f"PYTHONPYCACHEPREFIX={tmp_path / 'bytecode'}"]
    cac = ["env", "-u", "PYTHONPATH", *caches, venv / "bin/cac"]

    assert "serve" in run(*cac, "--help").stdout
    assert "--database" in run(*cac, "serve", "--help").stdout
    assert "NETWORK" in run(*cac, "calls", "submit", "--help").stdout
    incomplete = subprocess.run([*cac, "calls", "admit"], capture_output=True, text=True)
    assert "Missing argument" in incomplete.stderr
    read_only = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount --bind -o ro "$0" "$0" && exec "$@"',
        venv,
    ]
    first = run(*read_only, *cac, "demo")
    assert "compiling" in first.stderr and "First come" in first.stdout
    assert list((tmp_path / "cac-controller").rglob("*.nbi"))
    assert "could grow" in run(*cac, "check-hoses", "domain.yaml", "--routing", "best").stdout

    url = postgres.new_database()
    with Process(url, tmp_path / "log", command=cac) as server, Web(server.address, cac=cac) as web:
        there = ["--server", server.address, "--json"]
        run(*cac, "network", "register", "core", "network.yaml", *there)
        run(*cac, "calls", "submit", "core", "calls.csv", *there)
        batch = json.loads(run(*cac, "batch", "commit", "core", "--time-limit", "1", *there).stdout)
        assert "Upper bound" in web.ask("GET", "/").text
        assert "Preview" in web.post("/admin/fail", {"where": "link gva-zrh"}).text
        assert web.rpc("NetworkService/ListNetworks", {}).json["networks"][0]["name"] == "core"
    assert batch["profit"] > 0 and "compiling" not in (tmp_path / "log").read_text()
    assert "no faults" in run(*cac, "verify", "--database", url).stdout
