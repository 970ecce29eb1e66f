"""What an admin allows one tenant to ask for."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, Flexible
from cac_controller.model.checks import check_count, check_name, check_range, each
from cac_controller.model.errors import InvalidInput, PermissionDenied, shown
from cac_controller.model.units import format_duration


class TenantRules(Struct, frozen=True, omit_defaults=True):
    """The limits on what one tenant may ask for. None and zero mean no limit.

    A call without a class is always allowed. With `batches_only`, the tenant gets room only through
    commits.
    """

    tenant: str
    classes: tuple[str, ...] | None = None
    max_profit: float | None = None
    max_duration: int = 0
    max_hold: int = 0
    batches_only: bool = False

    def check(self) -> None:
        check_name(self.tenant, "tenant")
        check_count(self.classes or (), "classes", limits.TRAFFIC_CLASSES)
        each("classes", self.classes or (), lambda name: check_name(name, ""))
        if self.max_profit is not None and not 0 <= self.max_profit <= limits.PROFIT:
            cause = f"must be from 0 to {limits.PROFIT:g}, not {shown(self.max_profit)}"
            raise InvalidInput(cause, "max_profit")
        check_range(self.max_duration, "max_duration", 0, limits.LAST_SECOND)
        check_range(self.max_hold, "max_hold", 0, limits.LAST_SECOND)

    def refusal(self, what: str, field: str) -> PermissionDenied:
        """Return the error that says "the tenant may ...", followed by `what`."""
        return PermissionDenied(f"the tenant {shown(self.tenant)} may {what}", field)

    def check_call(self, call: Call, before: Call) -> None:
        """Raise PermissionDenied if a call's class, profit or duration breaks these rules.

        A changed call that asks for no more than `before` may keep what has since been forbidden.
        """
        is_allowed = self.classes is None or call.traffic_class in ("", *self.classes)
        is_kept = call.traffic_class == before.traffic_class
        if not is_allowed and not (is_kept and call.is_within(before)):
            names = ", ".join(map(shown, self.classes or ()))
            raise self.refusal(f"use only {names}" if names else "use no class", "traffic_class")
        each("alternatives", call.alternatives, lambda one: self._check_alternative(one, before))

    def _check_alternative(self, one: Alternative, before: Call) -> None:
        is_rich = self.max_profit is not None and one.profit > self.max_profit
        if is_rich and all(
            one.profit > old.profit for old in filter(one.is_within, before.alternatives)
        ):
            raise self.refusal(f"state a profit of at most {self.max_profit:g}", "profit")
        is_long = 0 < self.max_duration < one.seconds_from(0)
        if is_long and not any(map(one.is_within, before.alternatives)):
            raise self.refusal(f"book at most {format_duration(self.max_duration)}", "duration")

    def quick_enough(self, request: Flexible) -> Flexible:
        """Return a request for a volume with its lowest rate raised, so that it ends within
        `max_duration`."""
        if not self.max_duration or request.volume <= 0 or request.min_bandwidth < 0:
            return request
        slowest = min(-(-request.volume // self.max_duration), request.max_bandwidth)
        return replace(request, min_bandwidth=max(request.min_bandwidth, slowest))

    def check_admission(self, hold: float | None) -> None:
        """Raise PermissionDenied if the tenant may not admit single calls, or hold one for so
        long."""
        if self.batches_only:
            raise self.refusal("only submit calls to batches", "call")
        if 0 < self.max_hold < (hold or 0):
            raise self.refusal(f"hold for at most {format_duration(self.max_hold)}", "hold")


def by_tenant(rules: Iterable[TenantRules]) -> dict[str, TenantRules]:
    return {one.tenant: one for one in rules}
