import pytest

from cac_controller.client import FailedPrecondition
from tests.support.builders import NET, T0, call, hoses
from tests.support.service import Service

YEAR = 365 * 86_400


@pytest.fixture
def service(database):
    with Service(database, max_clock_jump="180d") as service:
        yield service


def test_an_operator_is_led_through_a_jump_and_back(service, client, run):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("x", 1))
    service.at(YEAR)
    assert "jumped to 2036-01-01T00:00:00Z" in run("clock show")
    with pytest.raises(FailedPrecondition, match="over a day from 2035-01-01"):
        run("clock confirm --time 2035-01-01T00:00Z")
    assert "time is 2036-01-01T00:00:00Z" in run("clock confirm")
    service.at(YEAR)
    service.at(0)
    assert "run `cac clock set-back`" in run("clock show")
    assert run("clock set-back") == "Set net back from 2036-01-01T00:00:00Z.\n"
    assert run("clock set-back --json") == []
    calm = {"time": T0, "system_time": T0, "jumped": False, "networks_ahead": []}
    assert run("clock show --json") == calm
