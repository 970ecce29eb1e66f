"""Commands that describe a network and how it is run."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from cac_controller.control.commands.repairs import repair
from cac_controller.control.edit import Command, Edit
from cac_controller.ledger.values import Answer, ChangeAnswer, Head
from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_unique, each
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import Kind
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Network,
    PoolModel,
    Quota,
    TrafficClass,
    with_ids,
)
from cac_controller.model.network_rules import (
    check_hose,
    check_network,
    check_quota,
    check_window,
    check_window_target,
)
from cac_controller.model.records import Damage, Event, Policy
from cac_controller.model.schedule import Schedule

T = TypeVar("T")


class Mode(NamedTuple):
    """`force` moves or displaces what no longer fits. A `dry_run` only reports that."""

    force: bool = False
    dry_run: bool = False


def _change(
    revise: Callable[[Edit, Network], Network], mode: Mode, *, creates: bool = False
) -> Command[ChangeAnswer]:
    def run(edit: Edit) -> ChangeAnswer:
        state = edit.state
        network = revise(edit, state.settings.network)
        if state.head.exists and network == state.settings.network:
            return ChangeAnswer(Damage())
        links, hoses = {link.id for link in network.links}, {hose.node for hose in network.hoses}
        windows = [
            w
            for w in network.maintenance
            if w.end > edit.now and (w.link in links or w.node in hoses)
        ]
        network = replace(network, maintenance=tuple(windows))
        check_network(network)
        edit.transaction.allow(10 + len(state.live) / 10_000)
        state.head.exists = True
        before = state.topology.network
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=replace(state.settings, network=network)))
        return ChangeAnswer(repair(edit, before, allowed=mode.force or mode.dry_run))

    return Command(run, ChangeAnswer, creates=creates, dry_run=mode.dry_run)


def _merged(
    old: Iterable[T],
    new: Sequence[T],
    field: str,
    key: str,
    removed: Sequence[str],
    removed_field: str,
) -> tuple[T, ...]:
    """Return the old items, with the new ones put in and the removed ones taken out."""
    if not new and not removed:
        raise InvalidInput(f"give {field} or {removed_field}", field)
    check_count(new, field, limits.LINKS_OR_HOSES)
    check_unique(field, key, [getattr(item, key) for item in new])
    items = {getattr(item, key): item for item in old}
    for index, name in enumerate(dict.fromkeys(removed)):
        check_known(name, items, f"entry in {field} for", f"{removed_field}[{index}]")
        del items[name]
    return tuple((items | {getattr(item, key): item for item in new}).values())


def register_topology(links: Sequence[Link], mode: Mode) -> Command[ChangeAnswer]:
    """A link that has failed stays down until it is reported as repaired."""

    def revise(_: Edit, network: Network) -> Network:
        failed = {link.id for link in network.links if link.down}
        kept = (replace(link, down=link.down or link.id in failed) for link in with_ids(links))
        return replace(network, links=tuple(kept))

    check_count(links, "links", limits.LINKS_OR_HOSES)
    return _change(revise, mode, creates=True)


def set_hoses(hoses: Sequence[Hose], removed: Sequence[str], mode: Mode) -> Command[ChangeAnswer]:
    def revise(_: Edit, network: Network) -> Network:
        each("hoses", hoses, check_hose)
        return replace(
            network, hoses=_merged(network.hoses, hoses, "hoses", "node", removed, "remove_nodes")
        )

    return _change(revise, mode, creates=True)


def set_link_state(
    ids: Sequence[str], *, down: bool, dry_run: bool = False
) -> Command[ChangeAnswer]:
    def revise(edit: Edit, network: Network) -> Network:
        if not ids:
            raise InvalidInput("must name at least one link", "links")
        known, named = edit.state.topology.resources.links, set(ids)
        each("links", ids, lambda id: check_known(id, known, "link", ""))
        return replace(
            network,
            links=tuple(replace(k, down=down) if k.id in named else k for k in network.links),
        )

    return _change(revise, Mode(force=True, dry_run=dry_run))


def set_maintenance(
    windows: Sequence[Maintenance], removed: Sequence[str], mode: Mode
) -> Command[ChangeAnswer]:
    def revise(edit: Edit, network: Network) -> Network:
        def check(window: Maintenance) -> None:
            check_window(window)
            check_window_target(window, edit.state.topology.resources)
            if window.end <= edit.now:
                raise InvalidInput("lies in the past", "end")

        each("windows", windows, check)
        return replace(
            network,
            maintenance=_merged(
                network.maintenance, windows, "windows", "id", removed, "remove_ids"
            ),
        )

    return _change(revise, mode)


def set_classes(
    classes: Sequence[TrafficClass], model: PoolModel, mode: Mode
) -> Command[ChangeAnswer]:
    return _change(
        lambda _, network: replace(network, classes=tuple(classes), pool_model=model), mode
    )


def set_quotas(
    quotas: Sequence[Quota], removed: Sequence[str], mode: Mode
) -> Command[ChangeAnswer]:
    def revise(_: Edit, network: Network) -> Network:
        each("quotas", quotas, check_quota)
        return replace(
            network,
            quotas=_merged(network.quotas, quotas, "quotas", "tenant", removed, "remove_tenants"),
        )

    return _change(revise, mode)


def set_policy(policy: Policy) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        edit.state.head.worth = edit.state.head.offers = 0.0
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=replace(edit.state.settings, policy=policy)))
        return Answer()

    return Command(run, Answer)


def set_schedule(schedule: Schedule) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        try:
            schedule.check()
        except InvalidInput as error:
            raise error.within("schedule") from None
        if schedule != edit.state.settings.schedule:
            edit.state.head.waiting_since = edit.now
            edit.emit(
                Event(
                    Kind.NETWORK_CHANGED, settings=replace(edit.state.settings, schedule=schedule)
                )
            )
        return Answer()

    return Command(run, Answer)


def delete(*, force: bool) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        state = edit.state
        if state.live and not force:
            ids = [id for _, id in state.live][:20]
            cause = f"{len(state.live):,} calls are pending or reserved ({', '.join(ids)})"
            raise FailedPrecondition(
                f"{cause}; cancel them, or force the deletion", subjects=tuple(ids)
            )
        edit.transaction.erase(state.id)
        edit.changes.calls.clear()  # what the timers did just before
        edit.changes.revisions.clear()
        last = state.head.revision + 1
        state.head = Head(revision=last, born=last, oldest=last, time=edit.now)
        return Answer()

    return Command(run, Answer, alone=True)


def forget_history() -> Command[None]:
    def run(edit: Edit) -> None:
        edit.transaction.forget(edit.state.id, edit.state.head, edit.now - edit.limits.retention)

    return Command(run, alone=True)
