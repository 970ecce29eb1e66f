"""What a case of the bystander benchmark is given, and where it notes its figures.

A case is a generator. It sets up the network "busy", and yields its title and two nodes for the
bystander. It then disturbs, and yields a remark.
"""

import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cac_controller import Client
from cac_controller.v1.admission_service_pb2_grpc import AdmissionServiceStub
from tests.support.service import Process, channel_to

BUSY, HOUR, DAY = "busy", 3600, 86_400
MOST_WAIT = 100
"""The longest that a bystander may wait, as a multiple of its median."""


class Figure(NamedTuple):
    """A ratio, the measurements behind it, and the `most` or the `least` that it should be."""

    name: str
    measured: str
    ratio: float
    most: float | None = None
    least: float | None = None

    @property
    def verdict(self):
        if self.most is not None:
            return f"at most {self.most:g}: {'met' if self.ratio <= self.most else 'MISSED'}"
        if self.least is not None:
            return f"over {self.least:g}: {'met' if self.ratio > self.least else 'MISSED'}"
        return ""


@dataclass
class Scene:
    """A server and its clients. `crowd` is the broker that disturbs, and `neighbour` another.

    size: scales the case.
    share: scales only what the case `grows`. It is a tenth in the run for comparison.
    median: the bystander's, in seconds, once the case has been set up.
    costs: each thing that the two runs compare, as (amount, unit).
    """

    admin: Client
    crowd: Client
    neighbour: Client
    server: Process
    tokens: dict
    database: str
    offset_file: Path
    size: float
    share: float
    median: float = 0.0
    figures: list = field(default_factory=list)
    costs: dict = field(default_factory=dict)

    def stub(self, caller="crowd"):
        """Return a raw stub, and the metadata to call it with."""
        metadata = [("authorization", f"Bearer {self.tokens[caller]}")]
        return AdmissionServiceStub(channel_to(self.server.address)), metadata

    def scaled(self, count):
        return max(1, round(count * self.size))

    def grown(self, count):
        """Scale the count of what the case `grows`."""
        return max(1, round(count * self.share))

    def note(self, *figure, **limits):
        self.figures.append(Figure(*figure, **limits))

    def compare(self, name, seconds, calm, **limits):
        """Note how many times as long as a calm time something took."""
        self.note(name, f"{1000 * seconds:,.1f} ÷ {1000 * calm:,.1f} ms", seconds / calm, **limits)

    @contextmanager
    def timing(self, name):
        """Note how long a block takes, among the `costs`."""
        began = time.perf_counter()
        yield
        self.costs[name] = time.perf_counter() - began, "s"

    def move_clock(self, moment):
        """Have the server's clock run on from a later moment, in a case that `moves_clock`."""
        draft = self.offset_file.with_suffix(".part")
        draft.write_text(str(moment - time.time()))
        draft.rename(self.offset_file)


def seconds_of(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def busiest_links(records, count):
    uses = Counter(link for record in records for link in record.reservation.links)
    return [link for link, _ in uses.most_common(count)]


def told(damage):
    return f"{damage.moved:,} moved, {damage.displaced:,} displaced"
