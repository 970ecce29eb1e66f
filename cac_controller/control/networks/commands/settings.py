"""Commands that set how a network is run: its policy, recovery, schedule and tenants' rules."""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.control.networks.commands.topology import (
    owe_repair,
)
from cac_controller.control.networks.part_revisions import ExpectedRevision
from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.runtime.command import Command
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import Answer, Cause, ChangeAnswer
from cac_controller.model import limits
from cac_controller.model.checks import check_count
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Damage, Event, Policy
from cac_controller.model.resources import FOREVER
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules, by_tenant


def _change_setting(edit: Edit, part: str, value: object, **more: object) -> None:
    """Store one setting and any `more` fields, with the revision at which that setting changed."""
    settings = edit.state.settings
    changed = settings.changed | {part: edit.state.head.revision + 1}
    settings = replace(settings, changed=changed, **{part: value}, **more)
    edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings))


def set_policy(
    policy: Policy, expected: int = 0, *, price_batches: bool = False
) -> Command[Answer]:
    """Return the command that sets the admission policy, and forgets the recent offers."""

    def run(edit: Edit) -> Answer:
        ExpectedRevision(expected, "policy").check(edit.state.settings.changed)
        if price_batches and policy is not Policy.CONGESTION_PRICING:
            raise InvalidInput("needs the policy congestion-pricing", "price_batches")
        edit.state.head.worth, edit.state.head.recent_offers = 0.0, {}
        _change_setting(edit, "policy", policy, price_batches=price_batches)
        return Answer()

    return Command(run, Answer)


def set_recovery(expected: int, *, enabled: bool) -> Command[ChangeAnswer]:
    """Return the command that turns recovery on or off.

    Turning it on fills the gaps that are still ahead. Turning it off makes the displacement of
    every waiting call final.
    """

    def run(edit: Edit) -> ChangeAnswer:
        ExpectedRevision(expected, "recovery").check(edit.state.settings.changed)
        if enabled == edit.state.settings.recovery:
            return ChangeAnswer(Damage())
        _change_setting(edit, "recovery", enabled)
        if not edit.state.waiting_calls.waiting:
            return ChangeAnswer(Damage())
        edit.note_freed(edit.now, FOREVER, None)
        owe_repair(edit, Cause.ROOM if enabled else Cause.CHANGE, WayBack())
        return ChangeAnswer(Damage(), owed=True)

    return Command(run, ChangeAnswer, alone=True)


def set_schedule(schedule: Schedule, expected: int = 0) -> Command[Answer]:
    """Return the command that sets when batches are committed automatically."""

    def run(edit: Edit) -> Answer:
        try:
            schedule.check()
        except InvalidInput as error:
            raise error.within("schedule") from None
        ExpectedRevision(expected, "schedule").check(edit.state.settings.changed)
        if schedule != edit.state.settings.schedule:
            edit.state.head.waiting_since = edit.now
            _change_setting(edit, "schedule", schedule)
        return Answer()

    return Command(run, Answer)


def set_rules(
    rules: Sequence[TenantRules], removed: Sequence[str], expected: int
) -> Command[Answer]:
    """Return the command that adds, replaces and removes tenants' rules.

    Existing calls stay as they are.
    """

    def run(edit: Edit) -> Answer:
        ExpectedRevision(expected, "rules").check(edit.state.settings.changed)
        old, gone = edit.state.settings.rules, set(removed)
        new = {tenant: one for tenant, one in old.items() if tenant not in gone} | by_tenant(rules)
        check_count(list(new), "rules", limits.TENANT_RULES)
        if new != old:
            _change_setting(edit, "rules", new)
        return Answer()

    return Command(run, Answer)
