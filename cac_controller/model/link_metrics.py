"""The link metrics for shortest paths."""

from enum import StrEnum


class Metric(StrEnum):
    """What makes a path short."""

    HOPS = "hops"
    LATENCY = "latency"
    CAPACITY = "capacity"
    METRIC = "metric"
