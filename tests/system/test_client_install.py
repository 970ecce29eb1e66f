"""cac-controller-client as a user installs it: from a wheel beside Kytos-ng's pins, from a git URL
at its lowest versions, and from an sdist at the newest. Each time it meets today's server."""

import json
import re
import shlex
import sys
import tomllib
from pathlib import Path

import openpyxl

from tests.system.installing import PIP, ROOT, Environment, lowest, run, wheel_of

SOURCE = ROOT / "deploy/client"
PROJECT = tomllib.loads((SOURCE / "pyproject.toml").read_text())["project"]
EXAMPLES = ROOT / "examples"
MOST_MEGABYTES = 60
HEAVY = {"highspy", "llvmlite", "numba", "numpy", "sqlalchemy"}

KYTOS_PINS = [
    "annotated-types==0.6.0",
    "click==8.1.7",
    "pydantic==2.6.3",
    "pydantic-core==2.16.3",
    "pygments==2.17.2",
    "pyyaml==6.0.1",
    "six==1.16.0",
    "typing-extensions==4.10.0",
]
"""What Kytos-ng pins among the client's dependencies, and theirs."""

GML = 'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]'


def check_books_and_follows(environment, service):
    user = Path(__file__).with_name("client_user.py")
    result = environment.run("python", "-P", user, service.address, str(service.now))
    assert result.stdout.splitlines() == [
        *("[] []", "['one'] []", "call.alternatives[0].destination"),
        *("['one'] []", "['two'] []", "[] ['one']"),
    ]
    assert result.stderr.count("\n") == 1, result.stderr  # no warning from any library
    assert result.stderr.startswith("solve() needs the whole of cac-controller")

    def cac(*words):
        return environment.run("cac", *words, "--server", service.address).stdout

    assert environment.run("cac", "--version").stdout.strip() == PROJECT["version"]
    cac("network", "register", "core", EXAMPLES / "network.yaml")
    cac("calls", "submit", "core", EXAMPLES / "calls.csv")
    assert json.loads(cac("batch", "commit", "core", "--time-limit", "1", "--json"))["profit"] > 0
    assert "backup" in cac("calls", "list", "core")
    edge = ["--node", "zrh", "--interface", "eth1", "--rate", "10G", "--dry-run"]
    assert "htb" in cac("edge", "core", *edge)
    assert not environment.names() & HEAVY


def files_that_need_the_extra(folder):
    (folder / "network.gml").write_text(GML)
    workbook = openpyxl.Workbook()
    workbook.active.append(["a", "b"])
    workbook.active.append(["x", "y"])
    workbook.save(folder / "network.xlsx")
    return ["network.gml", "network.xlsx"]


def register(environment, service, file, status=0):
    flags = ["--default-capacity", "1G", "--server", service.address]
    name = Path(file).suffix[1:]
    return environment.run("cac", "network", "register", name, file, *flags, status=status)


def check_extras_work(environment, service):
    for file in files_that_need_the_extra(environment.folder):
        register(environment, service, file)
    assert service.client.get_network("xlsx").network.links[0].a == "x"
    assert service.client.get_network("gml").network.links[0].capacity == 10**9
    refusal = environment.run("cac", "openflow", "core", "--listen", "nowhere", status=2)
    assert "--listen" in refusal.stderr  # which it checks once it has loaded os-ken


def test_a_wheel_fits_beside_kytos(service, tmp_path):
    environment, pins = Environment(tmp_path / "venv"), tmp_path / "pins.txt"
    pins.write_text("\n".join(KYTOS_PINS))
    environment.pip("install", "--requirement", pins)
    before = environment.megabytes()
    wheel = wheel_of(SOURCE, tmp_path)
    environment.pip("install", "--constraint", pins, wheel)
    assert environment.megabytes() - before <= MOST_MEGABYTES
    check_books_and_follows(environment, service)

    for command in [
        "serve",
        "demo",
        "verify",
        "access list --access-file access.json",
        f"check-hoses {EXAMPLES}/domain.yaml",
        f"solve --network {EXAMPLES}/network.yaml --calls {EXAMPLES}/calls.csv",
        "batch commit core --report decision.html",  # before it connects
    ]:
        refusal = environment.run("cac", *command.split(), status=1).stderr
        assert refusal.endswith('pip install "PATH_TO_THE_CLONE"\n'), command
    assert "PATH_TO_THE_CLONE[web]" in environment.run("cac", "web", status=1).stderr

    # The manual's account of both distributions in one environment.
    environment.pip("install", "--no-deps", "--no-compile", wheel_of(ROOT, tmp_path / "whole"))
    assert "uninstall both" in environment.run("cac", "--version").stderr
    environment.pip("uninstall", "--yes", "cac-controller", "cac-controller-client")
    environment.pip("install", "--no-compile", "--constraint", pins, wheel)
    assert not environment.run("cac", "--version").stderr


def test_a_git_url_works_at_the_lowest_versions(service, tmp_path):
    environment, extras = Environment(tmp_path / "venv"), PROJECT["optional-dependencies"]
    needed = [*PROJECT["dependencies"], *(each for extra in extras.values() for each in extra)]
    url = f"git+file://{ROOT}#subdirectory=deploy/client"
    environment.pip("install", "--no-compile", url, *map(lowest, needed))
    check_books_and_follows(environment, service)
    check_extras_work(environment, service)
    commit = run("git", "rev-parse", "HEAD").stdout.strip()
    refusal = environment.run("cac", "web", status=1).stderr
    assert f'pip install "cac-controller[web] @ git+file://{ROOT}@{commit}"' in refusal


def test_an_sdist_works_at_the_newest_versions(service, tmp_path):
    environment, tools = Environment(tmp_path / "venv"), tmp_path / "tools"
    run(*PIP, "install", "--no-compile", "--target", tools, "hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "--target=sdist", "--directory", tmp_path]
    run("env", f"PYTHONPATH={tools}", *build, cwd=SOURCE)
    (sdist,) = tmp_path.glob("*.tar.gz")
    environment.pip("install", "--no-compile", sdist)
    check_books_and_follows(environment, service)

    files = files_that_need_the_extra(environment.folder)
    refusals = [register(environment, service, file, status=1).stderr for file in files]
    assert all(file in refusal for file, refusal in zip(files, refusals, strict=True))
    refusals.append(environment.run("cac", "openflow", "core", status=1).stderr)
    for advice in {re.search(r"pip (install .*)", refusal)[1] for refusal in refusals}:
        environment.pip(*shlex.split(advice), "--no-compile")
    check_extras_work(environment, service)
