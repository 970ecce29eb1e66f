"""Which role may call what, and how much."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cac_controller.model.callers import (
    ADMINS,
    ANONYMOUS,
    BOOKERS,
    EVERYONE,
    OBSERVERS,
    Caller,
    Role,
)
from cac_controller.model.errors import Exhausted, PermissionDenied
from cac_controller.server.callers import Callers

RULES: dict[str, frozenset[Role]] = {
    "ApplyNetwork": ADMINS,
    "RegisterTopology": ADMINS,
    "SetLinks": ADMINS,
    "SetPorts": ADMINS,
    "RenameNode": ADMINS,
    "SetHoseLimits": ADMINS,
    "SetPlaces": ADMINS,
    "SetLinkState": ADMINS,
    "SetMaintenance": ADMINS,
    "SetTrafficClasses": ADMINS,
    "SetQuotas": ADMINS,
    "SetTenantRules": ADMINS,
    "SetAdmissionPolicy": ADMINS,
    "SetCommitSchedule": ADMINS,
    "SetRecovery": ADMINS,
    "RerouteCall": ADMINS,
    "DeleteNetwork": ADMINS,
    "CommitBatch": ADMINS,
    "CancelBatch": ADMINS,
    "ConfirmClock": ADMINS,
    "SetTimeBack": ADMINS,
    "SubmitCalls": BOOKERS,
    "AdmitCall": BOOKERS,
    "ConfirmCall": BOOKERS,
    "ModifyCall": BOOKERS,
    "CancelCall": BOOKERS,
    "ListResources": OBSERVERS,
    "ListBatches": OBSERVERS,
    "GetClock": OBSERVERS,
    "GetNetwork": EVERYONE,
    "ListNetworks": EVERYONE,
    "GetCall": EVERYONE,
    "GetCallHistory": EVERYONE,
    "GetOverview": EVERYONE,
    "GetCaller": EVERYONE,
    "GetBatch": EVERYONE,
    "ListCalls": EVERYONE,
    "GetAvailability": EVERYONE,
    "GetFreeVlans": EVERYONE,
    "FindEarliestStart": EVERYONE,
    "WatchEvents": EVERYONE,
}
"""An RPC that is missing here is refused to everyone."""


class Gate:
    """Identifies callers and applies the rules. Admins have no limit on their rate."""

    def __init__(
        self,
        callers: Callers | None,
        rate: float,
        watchers: int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.callers, self._rate, self._most_watchers, self._clock = callers, rate, watchers, clock
        self._buckets: dict[str, tuple[float, float]] = {}
        self.watchers: Counter[str] = Counter()

    def authorise(self, method: str, context: Any) -> Caller:
        """Identify the caller of an RPC and return it, or raise if its role may not call that."""
        caller = ANONYMOUS
        if self.callers:
            metadata = dict(context.invocation_metadata() or ())
            names = [name.decode(errors="replace") for name in context.peer_identities() or ()]
            caller = self.callers.identify(metadata.get("authorization"), names)
        if caller.role not in RULES.get(method, ()):
            raise PermissionDenied(f"a {caller.role} may not call {method}")
        return caller

    def spend(self, caller: Caller) -> None:
        """Take one request from the caller's bucket, which holds a second's worth."""
        if caller.role is not Role.ADMIN:
            now, size = self._clock(), max(1.0, self._rate)
            level, then = self._buckets.get(caller.name, (size, now))
            level = min(size, level + (now - then) * self._rate)
            if level < 1:
                raise Exhausted(f"a caller may send {self._rate:g} requests a second")
            self._buckets[caller.name] = level - 1, now

    @contextmanager
    def watching(self, caller: Caller) -> Iterator[None]:
        """Count one open watch while the block runs, or raise if the caller has too many."""
        if self.watchers[caller.name] >= self._most_watchers:
            raise Exhausted(f"a caller may have {self._most_watchers} watches open")
        self.watchers[caller.name] += 1
        try:
            yield
        finally:
            self.watchers -= Counter([caller.name])  # which drops a count of zero
