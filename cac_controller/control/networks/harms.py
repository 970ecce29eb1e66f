"""What a change may do to calls: the harm to each, and the token by which a dry run permits it."""

import zlib
from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

from msgspec import MsgspecError, Struct, msgpack

from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Network

MOST_DRIFT_SECONDS = 600
"""An outage that is counted from now moves along with the clock. So a call may lose as much more as
its end has moved in the time since the dry run, up to this."""

MOST_TOKEN_BYTES = 32 * 2**20
"""How large a token may be once it is unpacked, which is enough for three million calls."""


class Loss(IntEnum):
    """What a call loses by a change, from the least to the worst. A move alone loses nothing."""

    CLASS = 1
    """Its DSCP, since its class is gone."""
    PROFIT = 2
    """Its alternative, for one that is worth less."""
    BACKUP = 3
    TIME = 4


class Harm(NamedTuple):
    """The worst `loss` of one call, and for how many seconds if that is a backup or time."""

    loss: Loss
    seconds: int = 0


class Consent(NamedTuple):
    """The harm that a request accepts. If it sets both conditions, both must hold."""

    only_moves: bool = False
    """No call may lose time or a backup."""
    shown: Mapping[int, Harm] | None = None
    """No call may be harmed worse than this says, by its sequence number."""
    drift: int = 0
    """How many seconds more than was shown are not yet worse."""

    def exceeds_preview(self, sequence: int, harm: Harm) -> bool:
        """Whether the request has a token, and a call would be harmed worse than that allows."""
        if self.shown is None:
            return False
        shown = self.shown.get(sequence)
        return shown is None or harm > (shown.loss, shown.seconds + self.drift)


class Origin(NamedTuple):
    """A network's name, and the revision before its first. Together they identify it."""

    network: str
    born: int


class Timing(NamedTuple):
    """When a change is planned, and the last `end` of the windows and failures that it sets."""

    now: int
    end: int = 0

    @classmethod
    def of(cls, old: Network, new: Network, now: int) -> Self:
        """Return the timing of the change from one network to another."""
        windows = set(new.maintenance).difference(old.maintenance)
        failures = set(new.failures).difference(old.failures)
        return cls(now, max([0, *(w.end for w in windows), *(f.until for f in failures)]))


class _Token(Struct, array_like=True):
    """A token's content. The sequence numbers are given as steps, which compress well."""

    origin: Origin
    timing: Timing
    steps: list[int]
    harms: list[Harm]


def token_for(origin: Origin, timing: Timing, harms: Iterable[tuple[int, Harm]]) -> bytes:
    """Return the token that stands for the harm to some calls, each after its sequence number."""
    ordered = sorted(harms)
    steps = [b - a for a, b in pairwise([0, *(sequence for sequence, _ in ordered)])]
    return zlib.compress(msgpack.encode(_Token(origin, timing, steps, [h for _, h in ordered])))


def consent_of(token: bytes, origin: Origin, timing: Timing, *, only_moves: bool) -> Consent:
    """Return what a request accepts that has a `token`, or none if that is empty."""
    if not token:
        return Consent(only_moves)
    try:
        unpacker = zlib.decompressobj()
        content = msgpack.decode(unpacker.decompress(token, MOST_TOKEN_BYTES), type=_Token)
        shown = dict(zip(accumulate(content.steps), content.harms, strict=True))
        if not unpacker.eof:
            raise ValueError("it is cut short")
    except (zlib.error, MsgspecError, ValueError):
        raise InvalidInput("is not one that a dry run gave", "preview_token") from None
    if content.origin.network != origin.network:
        raise InvalidInput("is from a dry run on another network", "preview_token")
    then = content.timing
    drift = max(0, min(timing.now - then.now, timing.end - then.end, MOST_DRIFT_SECONDS))
    return Consent(only_moves, shown if content.origin == origin else {}, drift)
