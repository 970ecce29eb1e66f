"""Stands in for a controller's own link events, by reading lines like "down gva-zrh"."""

import asyncio
import io
import sys
import threading
from collections.abc import AsyncIterator


async def link_events() -> AsyncIterator[tuple[str, str]]:
    """Yield ("down" or "up", a link's id) for each line of standard input."""
    loop, events = asyncio.get_running_loop(), asyncio.Queue[tuple[str, str]]()

    def read() -> None:
        for line in io.FileIO(0, closefd=False):  # sys.stdin's lock would hold up Python's exit
            match line.decode(errors="replace").strip().split(maxsplit=1):
                case [("down" | "up") as state, link]:
                    loop.call_soon_threadsafe(events.put_nowait, (state, link))
                case [_, *_]:
                    print("type down or up, and a link's id", file=sys.stderr)

    threading.Thread(target=read, daemon=True).start()
    while True:
        yield await events.get()
