import socket

import pytest
from prometheus_client import CollectorRegistry

from cac_controller.client import Unavailable
from cac_controller.listening import listening_socket, serving_metrics
from cac_controller.model.addresses import split_address


def test_an_address_in_use_is_refused_with_its_flag_and_the_cause():
    with listening_socket("127.0.0.1:0", "--listen") as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(Unavailable) as plain:
            listening_socket(address, "--listen")
        with pytest.raises(Unavailable) as metrics, serving_metrics(address, CollectorRegistry()):
            pass
    cause = f"cannot listen on {address}: Address already in use"
    assert (plain.value.field, plain.value.cause) == ("--listen", cause)
    assert (metrics.value.field, metrics.value.cause) == ("--metrics-listen", cause)


def test_metrics_are_served_on_the_port_that_was_bound_which_is_then_given_back():
    with (
        serving_metrics("127.0.0.1:0", CollectorRegistry()) as address,
        socket.create_connection(split_address(address)) as scraper,
        scraper.makefile("rb") as answer,
    ):
        scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert answer.readline().split()[1] == b"200"
    listening_socket(address, "--listen").close()
