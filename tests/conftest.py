import gc
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from cac_controller.client import connection, transport
from cac_controller.ledger.database import Ledger
from tests.support import randomness
from tests.support.postgres import Postgres
from tests.support.service import Service

settings.register_profile(
    "seeded",
    derandomize=not randomness.SEED,
    database=None,
    deadline=None,
    max_examples=randomness.examples(60),
    print_blob=True,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ABOUT_THE_DATABASE = [Path(__file__).parent / name for name in ("ledger", "system")]
"""Every test in these folders is marked `postgres`."""

ALLOCATIONS_PER_COLLECTION = 20_000


def pytest_addoption(parser):
    parser.addoption(
        "--postgres", action="store_true", help="run the tests marked `postgres` on PostgreSQL"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if randomness.SEED:
        config.option.hypothesis_seed = randomness.SEED


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(map(item.path.is_relative_to, ABOUT_THE_DATABASE)):
            item.add_marker(pytest.mark.postgres)
        if "release" in item.fixturenames:  # they share ledgers that take long to write
            item.add_marker(pytest.mark.xdist_group("release"))


def pytest_collection_finish():
    """Stop the garbage collector from scanning every imported module again and again."""
    gc.freeze()
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = (
            "failed",
            f"a skipped test is a failure: {report.longrepr}",
        )
    return report


def pytest_terminal_summary(terminalreporter):
    if randomness.SEED:
        again = f"make test-long SEED={randomness.SEED} LENGTH={randomness.LENGTH}"
        terminalreporter.write_line(f"To repeat this run: {again}")
        for report in terminalreporter.getreports("failed"):
            terminalreporter.write_line(f"To repeat a failure: {again} ONLY='{report.nodeid}'")


@pytest.fixture(scope="session")
def postgres():
    with Postgres(fsync=False) as server:
        yield server


@pytest.fixture
def on_postgres(request):
    return request.config.getoption("--postgres") and request.node.get_closest_marker("postgres")


@pytest.fixture
def new_database(request, on_postgres, tmp_path_factory):
    if on_postgres:
        return request.getfixturevalue("postgres").new_database
    return lambda: str(tmp_path_factory.mktemp("ledger") / "cac.db")


@pytest.fixture
def database(new_database):
    return new_database()


@pytest.fixture(scope="session")
def empty_ledger(tmp_path_factory):
    """A SQLite ledger to copy, since the migrations take longer than the rest of a start."""
    path = tmp_path_factory.mktemp("empty") / "cac.db"
    Ledger(str(path)).close()
    return path


@pytest.fixture
def service(database, on_postgres, empty_ledger):
    if not on_postgres and not Path(database).exists():
        shutil.copy(empty_ledger, database)
    with Service(database) as running:
        yield running


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture
def instant_retries(monkeypatch):
    """Give clients in this process a clock on which the waits between retries take no time."""

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    clock = Clock()
    for module in (connection, transport):
        monkeypatch.setattr(module, "time", clock)
