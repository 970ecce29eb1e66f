"""The two clients offer the same, and look like hand-written classes to tools."""

import asyncio
import inspect
import pydoc
import typing
from collections.abc import Iterator
from unittest import mock

import pytest

from cac_controller import AsyncClient, Client
from cac_controller.client.listing import Listing
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Revision
from tests.support.builders import NET, call, hoses

METHODS = [name for name in dir(AsyncClient) if not name.startswith("_")]
STREAMS = {"watch_events", "follow_calls"}


def test_both_have_the_same_methods():
    assert [name for name in dir(Client) if not name.startswith("_")] == METHODS
    assert inspect.signature(Client) == inspect.signature(AsyncClient)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_has_the_same_parameters_and_docstring_in_both(name):
    plain, awaited = getattr(Client, name), getattr(AsyncClient, name)
    assert inspect.signature(plain).parameters == inspect.signature(awaited).parameters
    assert plain.__doc__ and plain.__doc__ == awaited.__doc__ and plain.__name__ == name
    assert inspect.isfunction(plain) and not inspect.iscoroutinefunction(plain)
    assert inspect.isasyncgenfunction(awaited) == inspect.isgeneratorfunction(plain)
    assert inspect.iscoroutinefunction(awaited) == (name not in STREAMS)
    assert "Async" not in str(inspect.signature(plain))


def test_tools_see_the_blocking_results():
    results = {"get_call": CallRecord, "list_calls": Listing[CallRecord]}
    for name, result in (results | {"watch_events": Iterator[Revision]}).items():
        assert inspect.signature(getattr(Client, name)).return_annotation == result
        assert typing.get_type_hints(getattr(Client, name))["return"] == result
    manual = pydoc.plain(pydoc.render_doc(Client))
    assert "get_call(self, network: str, id: str, *, tenant: str = '')" in manual


def test_mocks_check_arguments_and_are_awaited_only_for_asyncio():
    plain, awaited = (mock.create_autospec(each, instance=True) for each in (Client, AsyncClient))
    plain.revision.return_value = awaited.revision.return_value = 7
    assert plain.revision(NET) == asyncio.run(awaited.revision(NET)) == 7
    with pytest.raises(TypeError):
        plain.get_call(NET)


def test_a_subclass_overrides_a_method(service):
    class Prefixing(Client):
        def get_call(self, network, id, *, tenant=""):
            return super().get_call(network, f"my-{id}", tenant=tenant)

    with Prefixing(service.address) as client:
        client.set_hose_limits(NET, hoses())
        client.admit_call(NET, call("my-x", 1))
        assert client.get_call(NET, "x").call.id == "my-x"


def test_a_blocking_watch_outlives_an_event_loop_in_which_it_began(client):
    client.set_hose_limits(NET, hoses())
    watch = client.watch_events(NET)

    async def begin():
        return next(watch)

    assert asyncio.run(begin()).number == 1
    client.admit_call(NET, call("x", 1))
    assert next(watch).events[0].record.call.id == "x"
