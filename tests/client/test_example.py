"""examples/plugin.py against a real server, and the page that walks through it."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import indent

from cac_controller import Link
from tests.support.builders import call
from tests.support.service import eventually

ROOT = Path(__file__).parents[2]
PLUGIN, PAGE = ROOT / "examples/plugin.py", ROOT / "docs/plugins.md"


def test_the_plugin_reports_links_and_failures_and_acts_on_calls(service):
    environment = os.environ | {"CAC_SERVER": service.address, "PYTHONPATH": str(ROOT)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        ThreadPoolExecutor(1) as reader,
        subprocess.Popen([sys.executable, "-u", PLUGIN], env=environment, **pipes) as plugin,
    ):

        def printed():
            return reader.submit(plugin.stdout.readline).result(30).strip()

        try:
            eventually(service.client.list_networks)
            service.client.admit_call("lab", call("video", 4 * 10**9, 0, 600, ends=("zrh", "gva")))
            service.at(0)
            lines = [printed()]
            print("\ndown\ndwon gva-zrh\ndown nowhere", file=plugin.stdin, flush=True)
            assert printed().startswith("not reported: ")
            print("down gva-zrh", file=plugin.stdin, flush=True)
            lines.append(printed())
            service.restart()
            assert printed().startswith("out of step: ")
            service.client.cancel_call("lab", "video")
            lines.append(printed())
            print("up gva-zrh", file=plugin.stdin, flush=True)
            network = service.client.get_network
            eventually(lambda: not any(link.down for link in network("lab").network.links))
        finally:
            plugin.kill()
    assert lines == [
        "install video ('zrh', 'gva') 4000000000",
        "move video ('zrh', 'gva') to ('zrh', 'bsl', 'gva')",
        "remove video ('zrh', 'bsl', 'gva')",
    ]
    assert all(line in PAGE.read_text() for line in lines)


def test_events_may_come_from_a_file_and_an_error_ends_the_plugin_that_waits_for_more(tmp_path):
    (events := tmp_path / "events").write_text("dwon a-b\ndown a b\n")
    script = "import asyncio, link_events as e\nexit(str(asyncio.run(anext(e.link_events()))))"
    command, options = [sys.executable, "-B", "-c", script], {"cwd": PLUGIN.parent, "text": True}
    with events.open() as file:
        ended = subprocess.run(command, stdin=file, capture_output=True, timeout=30, **options)
    assert ended.stderr.splitlines() == ["type down or up, and a link's id", "('down', 'a b')"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **options) as waiting:
        print("up a-b", file=waiting.stdin, flush=True)
        assert waiting.wait(30) == 1


def test_a_link_keeps_the_ports_that_the_page_gives_it(client):
    client.register_topology("lab", [Link.of("zrh", "gva", "10G", id="l7", port_a=1, port_b=2)])
    [link] = client.get_network("lab").network.links
    assert (link.id, link.a, link.port_a, link.b, link.port_b) == ("l7", "zrh", "1", "gva", "2")


def test_the_page_quotes_the_plugin_as_it_is():
    excerpts = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(excerpts) >= 3
    for excerpt in excerpts:
        assert any(indent(excerpt, " " * depth) in PLUGIN.read_text() for depth in (0, 4, 8))
