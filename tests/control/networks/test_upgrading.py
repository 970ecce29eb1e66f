"""A ledger of format 2 brings its links' marks and fields along as facts."""

import shutil
from pathlib import Path

from msgspec.structs import replace

from tests.fixtures.scenario import CLOCK
from tests.support.builders import NET
from tests.support.service import Service

FIXTURE = Path(__file__).parents[2] / "fixtures" / "ledger-2-9a0b882.sqlite"


def test_marks_become_legacy_failures_and_latencies_and_risk_groups_settings(tmp_path):
    service = Service(shutil.copy(FIXTURE, str(tmp_path / "old.db")))
    service.now = CLOCK
    with service:
        before = service.client.get_network(NET).network
        marked = {(link.id, link.down_until, True) for link in before.links if link.down}
        assert {(each.link, each.until, each.legacy) for each in before.failures} == marked != set()
        silent = [replace(link, latency_us=0, risk_groups=()) for link in before.links]
        assert silent != list(before.links)
        service.client.register_topology(NET, silent)
        assert service.client.get_network(NET).network == before
