import shutil
import subprocess
from pathlib import Path

from tests.support.service import Process

ROOT = Path(__file__).parents[2]


def test_the_node_example_needs_only_the_protos(database, tmp_path):
    folder = shutil.copytree(
        ROOT / "examples/node", tmp_path / "node", ignore=shutil.ignore_patterns("node_modules")
    )
    subprocess.run(
        ["npm", "install", "--silent", "--no-audit", "--no-fund"], cwd=folder, check=True
    )
    with Process(database, tmp_path / "log") as server:
        output = subprocess.check_output(
            ["node", "client.js", server.address, ROOT / "proto"], cwd=folder, text=True, timeout=60
        )
    assert "batch 1: profit 25 of at most 25" in output
    assert (
        "EVENT_KIND_RESERVED broadcast zrh > gva" in output
        and "EVENT_KIND_REJECTED backup outbid" in output
    )
