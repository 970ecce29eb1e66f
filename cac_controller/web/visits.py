"""One request for a page or an action: who asks, from where, and what they typed."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, urlencode
from zoneinfo import ZoneInfo

from cac_controller.model.callers import OBSERVERS, Identity, Role
from cac_controller.model.checks import check_range
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.records import Settings
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import parse_time, parse_zone
from cac_controller.model.units import parse_duration, parse_number, parse_rate
from cac_controller.web.upstream import ConsoleClient

T = TypeVar("T")

TYPING_SECONDS = 600

LAST_SHOWN = LAST_SECOND - 800 * 86_400
"""The latest time that can be asked for, so that a year's view from there still has dates."""


class Screen(NamedTuple):
    """A browser's time zone and width, from a cookie such as "narrow Europe/Zurich"."""

    zone: ZoneInfo
    is_narrow: bool
    said: str

    @classmethod
    def of(cls, cookie: str) -> "Screen":
        width, _, name = (said := unquote(cookie)).partition(" ")
        with suppress(InvalidInput):
            return cls(parse_zone(name), width == "narrow", said)
        return cls(ZoneInfo("UTC"), width == "narrow", said)


class Shown(NamedTuple):
    """A view's answer that is to be rendered: a template, and the values for it."""

    template: str
    values: dict[str, Any]


class GoTo(NamedTuple):
    """A view's answer that sends the browser to another page."""

    url: str


class Visit:
    """What a view is given: the caller, a client with their token, and the request's fields.

    `fields` are the query's and the form's. The methods that parse one return None if it is empty,
    and their errors name it as its label does.
    """

    def __init__(
        self, client: ConsoleClient, identity: Identity, screen: Screen, fields: Mapping[str, Any]
    ) -> None:
        self.client, self.identity, self.screen, self.fields = client, identity, screen, fields
        self.caller, self.now = identity.caller, identity.time

    @cached_property
    def networks(self) -> list[str]:
        return self.client.list_networks()

    @cached_property
    def name(self) -> str:
        """The name of the network asked for, or else of the first. Empty if there is none."""
        return self.exactly("network") or next(iter(self.networks), "")

    @cached_property
    def _network(self) -> tuple[int, Settings]:
        return self.client.network_as_of(self.name) if self.name else (0, Settings())

    @property
    def revision(self) -> int:
        return self._network[0]

    @property
    def settings(self) -> Settings:
        return self._network[1]

    @cached_property
    def labels(self) -> DisplayNames:
        return DisplayNames(self.settings.network)

    @cached_property
    def resources(self) -> ResourceMap:
        return ResourceMap(self.settings.network)

    @property
    def is_admin(self) -> bool:
        return self.caller.role is Role.ADMIN

    @property
    def may_book(self) -> bool:
        return self.caller.role is not Role.VIEWER

    @property
    def sees_load(self) -> bool:
        return self.caller.role in OBSERVERS

    def url(self, path: str, **query: object) -> str:
        """Return the address of a page for this network. Empty values are left out."""
        given = {key: value for key, value in ({"network": self.name} | query).items() if value}
        return f"{path}?{urlencode(given)}" if given else path

    def url_of(self, record: CallRecord, path: str = "/call") -> str:
        """Return the address of a call's page."""
        return self.url(path, id=record.call.id, tenant=record.call.tenant)

    def local(self, time: int) -> datetime:
        """Return Unix seconds as a time in the viewer's zone."""
        return datetime.fromtimestamp(min(time, LAST_SECOND - 86_400), self.screen.zone)

    def exactly(self, field: str) -> str:
        """Return a field without stripping it, for names whose spaces count."""
        value = self.fields.get(field, "")
        return value if isinstance(value, str) else ""

    def text(self, field: str) -> str:
        """Return a field without the spaces around it."""
        return self.exactly(field).strip()

    def _parsed(self, field: str, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(text) if (text := self.text(field)) else None
        except InvalidInput as error:
            raise InvalidInput(error.cause, label_of(field)) from None

    def _whole(self, field: str, parse: Callable[[str], Any], most: int) -> int | None:
        """Parse a field, round it up, and check that it is from 0 to `most`."""
        if (value := self._parsed(field, parse)) is None:
            return None
        check_range(whole := math.ceil(value), label_of(field), 0, most)
        return int(whole)

    def time(self, field: str) -> int | None:
        zone = self.screen.zone
        return self._whole(field, lambda text: max(parse_time(text, zone), 0), LAST_SHOWN)

    def time_ahead(self, field: str) -> int | None:
        """Parse a time that must not be in the past.

        None stands for now, and is also returned for a time that passed while it was typed.
        """
        if (time := self.time(field)) is not None and time < self.now - TYPING_SECONDS:
            raise InvalidInput("is in the past; leave it empty for now", label_of(field))
        return time if time and time > self.now else None

    def duration(self, field: str) -> int | None:
        return self._whole(field, parse_duration, LAST_SECOND)

    def count(self, field: str) -> int:
        """Parse a whole number, which is 0 if the field is empty."""
        return self._whole(field, parse_number, 2**62) or 0

    def rate(self, field: str) -> int | None:
        return self._parsed(field, parse_rate)

    def number(self, field: str) -> float | None:
        return self._parsed(field, parse_number)


def label_of(field: str) -> str:
    """Return how a form names one of its fields, or one of a call's in the API."""
    return field.rpartition(".")[2].removesuffix("_bps").replace("_", " ").capitalize()


def required(value: T | None, field: str) -> T:
    """Return a field's value, or raise if it is empty."""
    if value is None or value == "":
        raise InvalidInput("is required", label_of(field))
    return value
