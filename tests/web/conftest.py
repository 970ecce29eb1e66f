import os

import pytest

from cac_controller import Client, Network
from tests.support.builders import NET, hoses, links
from tests.support.service import Service
from tests.support.web import Web, tokens_in


@pytest.fixture(scope="package")
def running(tmp_path_factory):
    """An admin's token in the environment must count for nothing."""
    folder = tmp_path_factory.mktemp("web")
    tokens = tokens_in(folder / "access.json")
    with (
        Service(str(folder / "cac.db"), access_file=folder / "access.json") as service,
        Web(service.address, env=os.environ | {"CAC_TOKEN": tokens["root"]}) as web,
        Client(service.address, token=tokens["root"]) as web.root,
    ):
        web.tokens, web.service = tokens, service
        yield web


@pytest.fixture
def web(running):
    for name in running.root.list_networks():
        running.root.delete_network(name, force=True)
    running.root.apply_network(NET, Network(links("ab", "bc", "ac"), hoses("ab", 1000)))
    return running
