"""A request, and the command that the writer runs for it inside a transaction."""

import uuid
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from cac_controller.control.runtime.slices import CALL_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.call_codec import decode_answer
from cac_controller.ledger.values import Remembered, RequestKey
from cac_controller.model.callers import Caller
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallKey

R = TypeVar("R")


class Request(NamedTuple):
    """Who makes a request, and of which network.

    With an `id`, a write takes effect once however often it comes. The `fingerprint` of its content
    tells a retry from another request with the same id.
    """

    network: str
    caller: Caller
    id: str = ""
    fingerprint: bytes = b""

    @property
    def key(self) -> RequestKey:
        return self.caller.tenant, self.id

    @property
    def lane(self) -> tuple[str, str]:
        """The queue that this request shares with its caller's others. Lanes take turns."""
        return self.network, self.caller.tenant or self.caller.name

    def identified(self) -> "Request":
        """Return the request with an id, under which an answer that is owed can be kept."""
        return self if self.id else self._replace(id=uuid.uuid4().hex)

    def recalled(self, remembered: Remembered, answer: type[R]) -> R:
        """Return the stored answer for a retry. Raises InvalidInput if it was another request's."""
        if remembered.fingerprint != self.fingerprint:
            raise InvalidInput("was already used for a different request", "request_id")
        return decode_answer(remembered.answer, answer)


class Command(NamedTuple, Generic[R]):
    """A change that the writer makes to one network inside a transaction."""

    run: Callable[[Edit], R]
    """Makes the change and returns its result. It must be quick."""
    answer: type[R] | None = None
    """The type of result that is stored, so that a retry gets it again."""
    keys: tuple[CallKey, ...] = ()
    """The calls that it may look up even if they are no longer live."""
    weight: int = CALL_WEIGHT
    """How much of a slice it takes."""
    creates: bool = False
    """Whether it may run on a network that does not exist."""
    alone: bool = False
    """Whether it gets a transaction to itself."""
    dry_run: bool = False
    """Whether its events are undone afterwards."""
