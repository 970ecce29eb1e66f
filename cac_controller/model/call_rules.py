"""Validates calls, by the same rules however they arrive."""

import ipaddress
from collections.abc import Mapping, Sequence
from functools import partial

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    Recurrence,
    StoredRequest,
)
from cac_controller.model.changes import Standing, terms_of
from cac_controller.model.checks import check_count, check_known, check_name, check_range, each
from cac_controller.model.circuits import check_ports
from cac_controller.model.errors import AlreadyExists, InvalidInput, shown
from cac_controller.model.flexible import expand, expand_again
from cac_controller.model.labels import check_description, check_labels
from cac_controller.model.path_rules import check_constraints
from cac_controller.model.resources import ResourceMap
from cac_controller.model.series import check_recurrence, with_occurrences
from cac_controller.model.series_changes import with_changed_occurrences
from cac_controller.model.tenants import TenantRules
from cac_controller.model.times import format_time

_PROTOCOLS_WITH_PORTS = (6, 17, 132)


class CallRules:
    """Checks calls against a network. Offline there is no `now`, and any time is allowed.

    A call that is being changed may go on naming what it named `before`, even if that is gone.
    """

    def __init__(
        self,
        resources: ResourceMap,
        now: int | None = None,
        horizon: int = 0,
        *,
        may_have_ended: bool = False,
        before: Call | None = None,
        tenants: Mapping[str, TenantRules] | None = None,
    ) -> None:
        self._tenants = tenants or {}
        self._before = before or Call("")
        self._may_have_ended = may_have_ended
        self._resources = resources
        self._now = -1 if now is None else now
        self._last_start = limits.LAST_SECOND if now is None else now + horizon

    def checked_all(self, calls: Sequence[Call]) -> tuple[Call, ...]:
        """Check each call as `checked` does, and refuse duplicate ids."""
        calls = each("calls", calls, self.checked)
        check_distinct(calls)
        return calls

    def checked(self, call: Call, default_start: int = NOW, old: Standing | None = None) -> Call:
        """Validate a call, and return it with its starts filled in and its flexible requests and
        series expanded.

        A call that takes the place of an `old` one goes on from where that is.
        """
        check_name(call.id, "id")
        if call.flexible:
            check_count(call.flexible, "flexible", limits.ALTERNATIVES_PER_CALL)
            call = self._with_flexible_expanded(call, default_start, old)
        if [one for one in call.alternatives if one.start == NOW or one.occurrences]:
            alternatives = [
                replace(one, start=default_start if one.start == NOW else one.start, occurrences=())
                for one in call.alternatives
            ]
            call = replace(call, alternatives=tuple(alternatives))
        if not call.alternatives:
            raise InvalidInput("a call needs at least one alternative", "alternatives")
        check_count(call.alternatives, "alternatives", limits.ALTERNATIVES_PER_CALL)
        each("alternatives", call.alternatives, partial(self._check_alternative, call.tenant))
        if call.tenant:
            check_name(call.tenant, "tenant")
        if call.traffic_class not in ("", self._before.traffic_class):
            check_known(call.traffic_class, self._resources.dscp, "class", "traffic_class")
        if call.constraints:
            try:
                check_constraints(call, self._before, self._resources)
            except InvalidInput as error:
                raise error.within("constraints") from None
        if call.match:
            _check_match(call.match)
        if call.description or call.labels:
            check_own_data(call)
        if call.movable or call.notice:
            check_movable(call)
        if call.recurrence:
            call = self._with_occurrences(call, call.recurrence, old)
        if call.tenant in self._tenants:
            self._tenants[call.tenant].check_call(call, self._before)
        return call

    def _with_occurrences(self, call: Call, recurrence: Recurrence, old: Standing | None) -> Call:
        try:
            check_recurrence(recurrence)
            if old:
                return with_changed_occurrences(call, recurrence, old, self._now)
            return with_occurrences(call, recurrence)
        except InvalidInput as error:
            raise error.within("recurrence") from None

    def _with_flexible_expanded(self, call: Call, default_start: int, old: Standing | None) -> Call:
        """Return the call with its flexible requests stored, and turned into alternatives.

        It raises as soon as there are too many alternatives.
        """
        alternatives, requested = tuple(call.alternatives), []
        if old and (not old.booked or terms_of(old.alternative) in map(terms_of, alternatives)):
            old = None  # the requests need not leave it a place
        for index, request in enumerate(call.flexible):
            if request.earliest_start == NOW:
                request = replace(request, earliest_start=default_start)
            first = len(alternatives)
            try:
                alternatives += self._expanded(request, call.tenant, old, first)
            except InvalidInput as error:
                raise error.within(f"flexible[{index}]") from None
            check_count(alternatives, "alternatives", limits.ALTERNATIVES_PER_CALL)
            requested.append(StoredRequest(request, tuple(range(first, len(alternatives)))))
        return replace(call, alternatives=alternatives, flexible=(), requested=tuple(requested))

    def _expanded(
        self, request: Flexible, tenant: str, old: Standing | None, others: int
    ) -> tuple[Alternative, ...]:
        """Return the validated alternatives of a flexible request, in a call with some `others`."""
        if not 0 <= (start := request.earliest_start) <= self._last_start:
            raise InvalidInput(self._start_error_text(start), "earliest_start")
        if rules := self._tenants.get(tenant):
            request = rules.quick_enough(request)
        if old:
            most = limits.ALTERNATIVES_PER_CALL - others
            alternatives = expand_again(request, old, self._now, most)
        else:
            alternatives = expand(replace(request, earliest_start=max(start, self._now)))
        for alternative in alternatives:
            self._check_alternative(tenant, alternative)
        return alternatives

    def _check_alternative(self, tenant: str, alternative: Alternative) -> None:
        nodes = self._resources.nodes
        if alternative.source not in nodes or alternative.destination not in nodes:
            for field in ("source", "destination"):
                node = getattr(alternative, field)
                if all(node != getattr(old, field) for old in self._before.alternatives):
                    check_known(node, nodes, "node", field)
        if (
            alternative.ingress_port
            or alternative.egress_port
            or alternative.ingress_vlan
            or alternative.egress_vlan
        ):
            check_ports(alternative, tenant, self._before, self._resources)
        elif alternative.source == alternative.destination:
            raise InvalidInput(f"equals the source, {shown(alternative.source)}", "destination")
        check_range(alternative.bandwidth, "bandwidth")
        if alternative.reverse_bandwidth != 0:
            most = limits.BANDWIDTH - alternative.bandwidth  # a shared link carries their sum
            check_range(alternative.reverse_bandwidth, "reverse_bandwidth", 0, most)
        if not alternative.open_ended:
            check_range(alternative.duration, "duration")
        elif alternative.duration != 0:
            raise InvalidInput("cannot go with open_ended", "duration")
        start = alternative.start
        if type(start) is not int or not 0 <= start <= self._last_start:
            raise InvalidInput(self._start_error_text(start), "start")
        if start + (alternative.duration or 1) > limits.LAST_SECOND:
            raise InvalidInput("the call would end after the year 9999", "duration")
        if alternative.end <= self._now and not self._may_have_ended:
            cause = f"with this start and duration the call ended at {format_time(alternative.end)}"
            raise InvalidInput(f"{cause}, in the past", "start")
        if (
            not isinstance(alternative.profit, int | float)
            or not 0 <= alternative.profit <= limits.PROFIT
        ):
            cause = f"must be a finite number from 0 to {limits.PROFIT:g}"
            raise InvalidInput(f"{cause}, not {shown(alternative.profit)}", "profit")

    def _start_error_text(self, start: int) -> str:
        """Say what is wrong with a start that is not valid."""
        if type(start) is not int:
            return f"must be whole Unix seconds, not {shown(start)}"
        if start < 0:
            return "is required" if start == NOW else "must not be before 1970"
        hint = "; is it in milliseconds?" if start > limits.LAST_SECOND else ""
        last = format_time(min(self._last_start, limits.LAST_SECOND))
        return f"{shown(start)} is beyond the horizon, {last}{hint}"


def check_own_data(call: Call) -> None:
    """Validate a call's description and labels."""
    check_description(call.description)
    check_labels(call.labels)


def check_movable(call: Call) -> None:
    """Validate a call's `movable` and `notice`."""
    if call.movable not in (None, *Movable):
        raise InvalidInput(f"must be {' or '.join(Movable)}, not {shown(call.movable)}", "movable")
    check_range(call.notice, "notice", 0, limits.LAST_SECOND)


def check_distinct(calls: Sequence[Call]) -> None:
    """Raise AlreadyExists if two calls have the same tenant and id."""
    seen: dict[tuple[str, str], int] = {}
    for index, call in enumerate(calls):
        if (first := seen.setdefault((call.tenant, call.id), index)) != index:
            cause = f"{shown(call.id)} is a duplicate: calls[{first}] has the same id"
            raise AlreadyExists(cause, f"calls[{index}].id")


def _ip_version_of(prefix: str) -> int:
    """Return a prefix's IP version, or raise ValueError if it is no prefix.

    A zone, as in fe80::%eth0, is refused: it means nothing beyond one host, and has no limit to its
    length.
    """
    if len(str(prefix)) > limits.PREFIX_LENGTH or "%" in str(prefix):
        raise ValueError(prefix)
    return ipaddress.ip_network(prefix).version


def _check_match(match: FlowMatch) -> None:
    versions = set()
    for field in ("source_prefix", "destination_prefix"):
        if prefix := getattr(match, field):
            try:
                versions.add(_ip_version_of(prefix))
            except ValueError:
                cause = f"{shown(prefix)} is not a prefix such as 192.0.2.0/24"
                raise InvalidInput(cause, f"match.{field}") from None
    if len(versions) > 1:
        raise InvalidInput("mixes IPv4 and IPv6", "match.destination_prefix")
    check_range(match.protocol, "match.protocol", 0, 255)
    check_range(match.source_port, "match.source_port", 0, 65_535)
    check_range(match.destination_port, "match.destination_port", 0, 65_535)
    if (
        match.source_port or match.destination_port
    ) and match.protocol not in _PROTOCOLS_WITH_PORTS:
        raise InvalidInput("ports need TCP (6), UDP (17) or SCTP (132)", "match.protocol")
