"""A program that has only the client installed: `client_user.py HOST:PORT NOW`.

It books and follows calls with both clients, and asks every command for its help.
"""

import asyncio
import io
import sys
from contextlib import aclosing, redirect_stdout

import typer.main

from cac_controller import *  # noqa: F403 (every public name must load)
from cac_controller import (
    Alternative,
    AsyncClient,
    Call,
    Client,
    InvalidInput,
    Link,
    Network,
    solve,
)
from cac_controller.cli.main import app

ADDRESS, NOW = sys.argv[1], int(sys.argv[2])


def call(id, destination="b"):
    return Call(id, (Alternative("a", destination, 10**8, NOW, 3600, 1),))


def show(changes):
    print([r.call.id for r in changes.started], [r.call.id for r in changes.ended])


def blocking():
    with Client(ADDRESS) as client:
        client.apply_network("plugin", Network((Link.of("a", "b", "1G"),)))
        following = client.follow_calls("plugin")
        show(next(following))
        client.admit_call("plugin", call("one"))
        show(next(following))
        try:
            client.admit_call("plugin", call("lost", "nowhere"))
        except InvalidInput as error:
            print(error.field)


async def with_asyncio():
    async with AsyncClient(ADDRESS) as client, aclosing(client.follow_calls("plugin")) as following:
        show(await anext(following))
        await client.admit_call("plugin", call("two"))
        show(await anext(following))
        await client.cancel_call("plugin", "one")
        show(await anext(following))


def check_help(root, command, words=()):
    with redirect_stdout(io.StringIO()) as printed:
        root.main([*words, "--help"], "cac", standalone_mode=False)
    assert "Usage" in printed.getvalue(), words
    for name, below in getattr(command, "commands", {}).items():
        check_help(root, below, (*words, name))


blocking()
asyncio.run(with_asyncio())
commands = typer.main.get_command(app)
check_help(commands, commands)
try:
    solve(Network(), [])
except ImportError as error:
    print(error, file=sys.stderr)
