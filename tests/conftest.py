import pytest
from hypothesis import HealthCheck, settings

from tests.support.postgres import Postgres
from tests.support.service import Service

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--postgres", action="store_true", help="keep every ledger in PostgreSQL")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs the release's tests, since they share ledgers that take long to write."""
    for item in items:
        if "release" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("release"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = (
            "failed",
            f"a skipped test is a failure: {report.longrepr}",
        )
    return report


@pytest.fixture(scope="session")
def postgres():
    with Postgres(fsync=False) as server:
        yield server


@pytest.fixture
def new_database(request, tmp_path_factory):
    if request.config.getoption("--postgres"):
        return request.getfixturevalue("postgres").new_database
    return lambda: str(tmp_path_factory.mktemp("ledger") / "cac.db")


@pytest.fixture
def database(new_database):
    return new_database()


@pytest.fixture
def service(database):
    with Service(database) as running:
        yield running


@pytest.fixture
def client(service):
    return service.client
