import pytest

from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from tests.support.service import Service

CALLERS = {"root": (Role.ADMIN, ""), "red": (Role.BROKER, "red"), "blue": (Role.BROKER, "blue")}


@pytest.fixture
def secured(database, tmp_path):
    """A server that wants tokens, which are in its `tokens`."""
    path = tmp_path / "access.json"
    tokens = {name: grant(path, name, *rest, "") for name, rest in CALLERS.items()}
    with Service(database, access_file=path) as service:
        service.tokens = tokens
        yield service
