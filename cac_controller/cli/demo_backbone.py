"""The invented backbone of `cac demo --web`, and the simulated calls and failures on it."""

import itertools
import math
import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from cac_controller.client import Client
from cac_controller.model.calls import NOW, Alternative, Call, PathConstraints, Protection
from cac_controller.model.errors import CacError
from cac_controller.model.network import Link, Maintenance, Network, Place, with_ids

NAME = "backbone"
MINUTE, HOUR, DAY = 60, 3600, 86_400
CITIES = {  # latitude, longitude, and how much traffic begins or ends there
    "Amsterdam": (52.4, 4.9, 4),
    "Barcelona": (41.4, 2.2, 1),
    "Berlin": (52.5, 13.4, 2),
    "Brussels": (50.8, 4.4, 1),
    "Budapest": (47.5, 19.0, 1),
    "Copenhagen": (55.7, 12.6, 1),
    "Dublin": (53.3, -6.3, 1),
    "Frankfurt": (50.1, 8.7, 4),
    "Geneva": (46.2, 6.1, 5),
    "Hamburg": (53.6, 10.0, 2),
    "Lisbon": (38.7, -9.1, 1),
    "London": (51.5, -0.1, 4),
    "Madrid": (40.4, -3.7, 2),
    "Marseille": (43.3, 5.4, 1),
    "Milan": (45.5, 9.2, 2),
    "Paris": (48.9, 2.4, 3),
    "Prague": (50.1, 14.4, 1),
    "Rome": (41.9, 12.5, 1),
    "Vienna": (48.2, 16.4, 2),
    "Warsaw": (52.2, 21.0, 1),
}
ROUTES = {  # in Gbit/s
    400: ["London Amsterdam Frankfurt Geneva Paris London"],
    200: ["Amsterdam Hamburg Berlin Prague Vienna Milan Geneva", "Frankfurt Prague"],
    100: [
        "Paris Madrid Barcelona Marseille Geneva",
        "Marseille Milan Rome Marseille",
        "Hamburg Copenhagen Warsaw Budapest Vienna",
        "Amsterdam Brussels Paris",
        "London Dublin Lisbon Madrid",
        "Berlin Warsaw",
    ],
}
KINDS = {  # Gbit/s, hours, usual hour of the day, profit for each Gbit/s and hour
    "backup": ((20, 60), (2, 5), 2, 4),
    "dataset": ((20, 90), (2, 6), 13, 7),
    "telescope": ((10, 50), (3, 8), 22, 9),
    "broadcast": ((5, 25), (1, 3), 19, 25),
}
TENANTS = ("physics", "astronomy", "genomics", "media")
DAYS_AHEAD, CALLS_PER_DAY = 7, 260
PROTECTED_SHARE, HELD_SHARE = 0.1, 0.06
BEAT_SECONDS = 3
BEATS_PER_FAILURE, BEATS_DOWN, BEATS_PER_BATCH = 40, 14, 100
SOLVE_SECONDS = 3
RUNNING_AT_FIRST = 35


def network() -> Network:
    links = (
        Link(a, b, gigabits * 10**9)
        for gigabits, routes in ROUTES.items()
        for route in routes
        for a, b in itertools.pairwise(route.split())
    )
    places = tuple(Place(city, north, east) for city, (north, east, _) in CITIES.items())
    return Network(with_ids(links), places=places)


class Life:
    """Simulates the backbone's users: books a week, then keeps calls arriving and links failing."""

    def __init__(self, client: Client, clock: Callable[[], float] = time.time) -> None:
        self._client, self._clock = client, clock
        self._rng, self._numbers = random.Random(1), itertools.count(1)
        self._links, self._failed = [link.id for link in network().links], ""

    def begin(self) -> None:
        """Register the network, admit some running calls, and commit a week of bookings."""
        client, now = self._client, int(self._clock())
        client.apply_network(NAME, network())
        night = (now // DAY + 1) * DAY + HOUR
        client.set_maintenance(
            NAME, [Maintenance("fibre work", night, night + 3 * HOUR, link=self._links[1])]
        )
        for _ in range(RUNNING_AT_FIRST):
            client.admit_call(NAME, self._call(NOW, self._rng.randint(20, 240) * MINUTE))
        self._submit(DAYS_AHEAD * CALLS_PER_DAY)
        client.commit_batch(NAME, time_limit=SOLVE_SECONDS)

    def go_on(self, stop: threading.Event) -> None:
        """Take a step of the simulation every few seconds, until told to stop."""
        for beat in itertools.count():
            with suppress(CacError):  # a visitor may have changed anything
                self.beat(beat)
            if stop.wait(BEAT_SECONDS):
                return

    def beat(self, number: int) -> None:
        """Take one step: admit a call, and at times fail or restore a link, submit or commit."""
        client, rng = self._client, self._rng
        if rng.random() < HELD_SHARE:
            start = int(self._clock()) // HOUR * HOUR + rng.randint(2, 24) * HOUR
            client.admit_call(NAME, self._call(start, HOUR), hold=3 * MINUTE)
        else:
            client.admit_call(NAME, self._call(NOW, rng.randint(1, 4) * MINUTE))
        if number % BEATS_PER_FAILURE == 3:
            self._failed = rng.choice(self._links)
            client.set_link_state(NAME, self._failed, down=True, expected_duration=5 * MINUTE)
        elif number % BEATS_PER_FAILURE == 3 + BEATS_DOWN:
            client.set_link_state(NAME, self._failed, down=False)
        if number % BEATS_PER_BATCH == BEATS_PER_BATCH - 1:
            client.commit_batch(NAME, time_limit=SOLVE_SECONDS)
        elif number % 5 == 0:
            self._submit(1)

    def _submit(self, count: int) -> None:
        """Submit some random calls for the coming week to the open batch."""
        rng, now, calls = self._rng, int(self._clock()), list[Call]()
        while len(calls) < count:
            kind = rng.choice(list(KINDS))
            _, hours, usual, _ = KINDS[kind]
            day = now // DAY + rng.randint(0, DAYS_AHEAD)
            start = day * DAY + round(rng.gauss(usual, 2.5) * 2) * HOUR // 2
            if start > now + 10 * MINUTE:
                calls.append(self._call(start, rng.randint(*hours) * HOUR, kind))
        self._client.submit_calls(NAME, calls)

    def _call(self, start: int, duration: int, kind: str = "") -> Call:
        """Return a random call. One of a given kind may also take a later hour or half the rate."""
        rng, weights = self._rng, [weight for *_, weight in CITIES.values()]
        rates, _, _, worth = KINDS[name := kind or rng.choice(list(KINDS))]
        source = destination = rng.choices(list(CITIES), weights)[0]
        while destination == source:
            destination = rng.choices(list(CITIES), weights)[0]
        gigabits = rng.randint(*rates) if kind else rng.randint(2, rates[1] // 2)
        profit = math.ceil(gigabits * duration / HOUR * worth * rng.uniform(0.6, 1.4))
        shapes = [(1, 0, 1.0), (1, 3 * HOUR, 0.8), (2, 0, 0.45)][: rng.randint(1, 3) if kind else 1]
        alternatives = tuple(
            Alternative(
                source,
                destination,
                gigabits * 10**9 // part,
                start + delay,
                duration,
                math.ceil(profit * share),
            )
            for part, delay, share in shapes
        )
        is_protected = rng.random() < PROTECTED_SHARE
        return Call(
            f"{name}-{next(self._numbers)}",
            alternatives,
            rng.choice(TENANTS),
            constraints=PathConstraints(protection=Protection.LINK) if is_protected else None,
        )
