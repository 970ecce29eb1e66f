"""A request, and the command that the writer runs for it inside a transaction."""

import uuid
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from msgspec import msgpack

from cac_controller.control.runtime.slices import CALL_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import Remembered, RequestKey
from cac_controller.model.callers import Caller
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallKey

R = TypeVar("R")


class Request(NamedTuple):
    """Who asks of which network. With an `id`, a write takes effect once however often it comes."""

    network: str
    caller: Caller
    id: str = ""
    fingerprint: bytes = b""

    @property
    def key(self) -> RequestKey:
        return self.caller.tenant, self.id

    @property
    def lane(self) -> tuple[str, str]:
        """Requests of one lane wait for each other, and lanes take turns."""
        return self.network, self.caller.tenant or self.caller.name

    def identified(self) -> "Request":
        """Return the request with an id, under which an answer that is owed can be kept."""
        return self if self.id else self._replace(id=uuid.uuid4().hex)

    def recalled(self, remembered: Remembered, answer: type[R]) -> R:
        if remembered.fingerprint != self.fingerprint:
            raise InvalidInput("was already used for a different request", "request_id")
        return msgpack.decode(remembered.answer, type=answer)


class Command(NamedTuple, Generic[R]):
    """`run` must be quick. It may look up the calls in `keys`. A result of the type `answer` is
    remembered for a retry. `weight` is the share of a slice that it takes.

    A command that `creates` may name a network that does not exist. One that is `alone` gets a
    transaction to itself. After a `dry_run`, its events are undone.
    """

    run: Callable[[Edit], R]
    answer: type[R] | None = None
    keys: tuple[CallKey, ...] = ()
    weight: int = CALL_WEIGHT
    creates: bool = False
    alone: bool = False
    dry_run: bool = False
