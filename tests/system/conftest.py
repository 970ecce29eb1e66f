import os

import pytest

from tests.support.release import Release


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Installed once for all the processes of one run of pytest."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    return Release(shared / "release").install()
