"""examples/plugin.py against a real server, and the page that walks through it."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import indent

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


def test_the_page_quotes_the_plugin_as_it_is():
    excerpts = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(excerpts) >= 3
    for excerpt in excerpts:
        assert any(indent(excerpt, " " * depth) in PLUGIN.read_text() for depth in (0, 4, 8))
