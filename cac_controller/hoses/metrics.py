"""The link metrics for shortest paths. `cac --help` imports this module, so it needs no numpy."""

from enum import StrEnum


class Metric(StrEnum):
    """What makes a path short."""

    HOPS = "hops"
    LATENCY = "latency"
    CAPACITY = "capacity"
