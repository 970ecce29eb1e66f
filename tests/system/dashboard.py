"""The Grafana dashboard's queries."""

import json
from pathlib import Path

from tests.support.builders import NET

FILE = Path(__file__).parents[2] / "deploy/grafana/dashboards/cac-controller.json"
DASHBOARD = json.loads(FILE.read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


def queries(*, of_edges):
    found = [target["expr"] for panel in PANELS for target in panel["targets"]]
    return [each for each in found if ("cac_edge_" in each) == of_edges]


def filled(expression):
    for variable, value in (("$network", NET), ("$__rate_interval", "1m"), ("$__range", "1h")):
        expression = expression.replace(variable, value)
    return expression
