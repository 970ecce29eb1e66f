import pytest

from tests.support.release import KEPT, Release


@pytest.fixture(scope="session")
def release():
    return Release(KEPT).install()
