import os
import signal
import subprocess
from pathlib import Path

import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from cac_controller import InvalidInput
from cac_controller.server.metrics import SERIES
from cac_controller.server.settings import ServerSettings
from tests.support.builders import NET, hoses
from tests.support.service import CAC, Process, is_healthy

ROOT = Path(__file__).parents[2]


def test_it_offers_health_and_reflection(service):
    assert is_healthy(service.address, "liveness")
    assert (
        "cac_controller.v1.AdmissionService"
        in ProtoReflectionDescriptorDatabase(service.channel).get_services()
    )


@pytest.mark.postgres
def test_sigterm_stops_it_cleanly_even_with_a_watcher(database, tmp_path):
    with Process(database, tmp_path / "log") as server, server.client() as client:
        client.set_hose_limits(NET, hoses())
        watch = client.watch_events(NET)
        next(watch)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
        assert server.logged()[-1]["message"] == "stopped"


@pytest.mark.parametrize("variable", ["CAC_LISTEN", "CAC_METRICS_LISTEN"])
@pytest.mark.slow
def test_a_taken_port_fails_clearly(service, tmp_path, variable):
    options = {
        "CAC_LISTEN": "127.0.0.1:0",
        "CAC_METRICS_LISTEN": "127.0.0.1:0",
        variable: service.address,
    }
    result = subprocess.run(
        [*CAC, "serve"],
        env=os.environ | options,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 1
    assert f"cannot listen on {service.address}: Address already in use" in result.stderr
    assert "Traceback" not in result.stderr and not list(tmp_path.iterdir())


def test_leaving_loopback_unprotected_takes_a_flag():
    with pytest.raises(InvalidInput, match="--insecure"):
        ServerSettings.from_flags(listen="0.0.0.0:50051")
    assert ServerSettings.from_flags(listen="0.0.0.0:50051", insecure=True).insecure


def test_the_manual_lists_every_metric():
    manual = (ROOT / "docs/metrics.md").read_text()
    assert all(
        f"| `{name}` | {', '.join(series.labels)} | {series.help} |" in manual
        for name, series in SERIES.items()
    )
