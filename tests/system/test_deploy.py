"""A real Prometheus answers the dashboard. What cannot run here is checked against its schema."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

import kubernetes_validate
import pytest
import yaml

from benchmarks.workload import generate
from cac_controller.client import NotFound
from cac_controller.server.settings import ServerSettings
from tests.support.builders import NET, call, values_of
from tests.support.service import CAC, Process, eventually, fetch, free_port, is_healthy
from tests.system.dashboard import DASHBOARD, PANELS, filled, queries

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSED = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
GRAFANA, TYPESCRIPT = COMPOSED["grafana"]["image"].partition(":")[2], "5.6.3"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
(DOWN,) = (rule["expr"] for rule in RULES if rule["alert"] == "CacControllerDown")


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_dashboard_and_the_down_alert_work_in_any_job_and_replicas_count_once(
    postgres, tmp_path
):
    url, web = postgres.new_database(), f"127.0.0.1:{free_port()}"
    with (
        Process(url, tmp_path / "one") as one,
        Process(url, tmp_path / "two") as two,
        one.client() as client,
    ):
        network, calls = values_of(generate("hose 500"))
        client.apply_network(NET, network)
        client.submit_calls(NET, calls)
        accepted = client.commit_batch(NET, time_limit=0.5).summary.accepted
        run("promtool", "check", "metrics", input=fetch(f"http://{one.metrics_address}/metrics"))
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "1s"}
        config["scrape_configs"][0] = {
            "job_name": "kubernetes-pods",  # the usual job for pods with our annotations
            "static_configs": [{"targets": [one.metrics_address, two.metrics_address]}],
        }
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copy(DEPLOY / "prometheus/alerts.yml", tmp_path)
        flags = [
            f"--config.file={tmp_path}/prometheus.yml",
            f"--storage.tsdb.path={tmp_path}/data",
            f"--web.listen-address={web}",
        ]
        numbers = iter(range(10**6))

        def query(expression):
            client.admit_call(NET, call(f"load-{next(numbers)}", 10**15, ends=("r0", "r1")))
            with pytest.raises(NotFound):
                client.get_call(NET, "absent")
            return ask(expression)

        def ask(expression):
            expression = filled(expression)
            try:
                result = json.loads(
                    fetch(f"http://{web}/api/v1/query?{urlencode({'query': expression})}")
                )["data"]["result"]
            except OSError:
                return []
            return [float(sample["value"][1]) for sample in result if sample["value"][1] != "NaN"]

        with subprocess.Popen(["prometheus", *flags], stderr=subprocess.DEVNULL) as prometheus:
            try:
                eventually(lambda: query("count(cac_calls_accepted_total) == 2"))
                for expression in queries(of_edges=False):
                    eventually(lambda expression=expression: query(expression), 20)
                (panel,) = (panel for panel in PANELS if panel["title"] == "Reservations")
                assert sum(query(panel["targets"][0]["expr"])) == accepted
                assert query(DOWN) == []
                for replica in (one, two):
                    replica.kill()
                assert eventually(lambda: ask(DOWN)) == [1]
            finally:
                prometheus.kill()


def test_promtool_accepts_the_configuration_and_the_alerts_behave():
    assert "SUCCESS" in run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    assert all(
        f"alertname: {rule['alert']}" in (DEPLOY / "prometheus/alerts.test.yml").read_text()
        for rule in RULES
    )


def test_the_dashboard_uses_the_provisioned_source():
    (source,) = yaml.safe_load(
        (DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text()
    )["datasources"]
    assert {panel["datasource"]["uid"] for panel in PANELS} == {source["uid"]}


def accepts(environment):
    return ServerSettings.from_flags(
        **{
            name[4:].lower(): value
            for name, value in environment.items()
            if name.startswith("CAC_")
        }
    )


def test_the_manifests_are_valid_and_their_options_are_ours():
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes/cac-controller.yaml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, "1.31", strict=True)
    (container,) = documents[0]["spec"]["template"]["spec"]["containers"]
    settings = accepts({each["name"]: each.get("value", "secret") for each in container["env"]})
    assert (
        settings.health_listen.endswith(f":{container['readinessProbe']['grpc']['port']}")
        and not settings.insecure
    )
    annotations = documents[0]["spec"]["template"]["metadata"]["annotations"]
    assert settings.metrics_listen == f"0.0.0.0:{annotations['prometheus.io/port']}"


def as_in_the_image(**variables):
    """Return the image's command with its variables, in a network namespace of its own."""
    lines = [line.partition(" ") for line in (DEPLOY / "Dockerfile").read_text().splitlines()]
    (arguments,) = (json.loads(rest) for word, _, rest in lines if word == "CMD")
    settings = [each for word, _, rest in lines if word == "ENV" for each in rest.split()]
    settings = [each for each in settings if each.startswith("CAC_")]
    settings += [f"{name}={value}" for name, value in variables.items()]
    apart = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    return [*apart, "env", *settings, *CAC, *arguments]


def test_the_image_says_what_it_needs_before_it_listens(tmp_path):
    command = as_in_the_image(CAC_DATABASE=tmp_path / "cac.db")
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert all(flag in result.stderr for flag in ("--tls-cert", "--access-file", "--insecure"))


def test_the_image_answers_on_the_ports_that_it_exposes(tmp_path):
    command = as_in_the_image(CAC_DATABASE=tmp_path / "cac.db", CAC_INSECURE="true")
    host = "127.0.0.2"  # like a published port, it does not reach a server on 127.0.0.1
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any('"ready"' in line for line in server.stderr)
            inside = ["nsenter", "--net", "--target", str(server.pid)]
            run(*inside, *CAC, "network", "list", "--server", f"{host}:50051")
            script = f"from tests.support.service import fetch; print(fetch('http://{host}:9464'))"
            assert "cac_ledger_up 1" in run(*inside, sys.executable, "-c", script)
        finally:
            server.kill()


def test_the_compose_file_is_valid_and_publishes_on_loopback_only():
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        DEPLOY / "compose.yaml",
    )
    assert accepts(COMPOSED["controller"]["environment"]).insecure
    assert all(
        port.startswith("127.0.0.1:")
        for service in COMPOSED.values()
        for port in service.get("ports", [])
    )
    assert "\nUSER 10001" in (DEPLOY / "Dockerfile").read_text()


@pytest.mark.parametrize("name", [path.name for path in sorted(DEPLOY.glob("systemd/*.service"))])
def test_systemd_accepts_the_units(tmp_path, name):
    unit = (DEPLOY / "systemd" / name).read_text()
    (tmp_path / name).write_text(
        unit.replace("/opt/cac-controller/bin", str(Path(sys.executable).parent))
    )
    assert "cac-" not in run("systemd-analyze", "verify", tmp_path / name)


def test_the_consoles_manifests_are_valid_and_their_flags_are_ours():
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes/cac-web.yaml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, "1.31", strict=True)
    (container,) = documents[0]["spec"]["template"]["spec"]["containers"]
    for words in (container["args"], COMPOSED["web"]["command"]):
        assert "Serve the console" in run(*CAC, *words, "--help")  # an unknown flag would fail


def test_the_dashboard_has_the_type_that_grafana_declares(tmp_path):
    packages = [f"@grafana/schema@{GRAFANA}", f"typescript@{TYPESCRIPT}"]
    (tmp_path / "package.json").write_text("{}")
    run("npm", "install", "--silent", "--no-audit", "--no-fund", *packages, cwd=tmp_path)
    (tmp_path / "dashboard.ts").write_text(
        'import type { Dashboard } from "@grafana/schema";\n'
        f"export const dashboard: Dashboard = {json.dumps(DASHBOARD, indent=1)};"
    )
    flags = ["--noEmit", "--strict", "--skipLibCheck"]
    run("node_modules/.bin/tsc", *flags, "dashboard.ts", cwd=tmp_path)


def test_probes_have_a_port_of_their_own(tmp_path):
    with Process(
        str(tmp_path / "cac.db"),
        tmp_path / "log",
        "--health-listen",
        address := f"127.0.0.1:{free_port()}",
    ):
        assert is_healthy(address) and is_healthy(address, "liveness")
