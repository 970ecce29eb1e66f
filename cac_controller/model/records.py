"""What the service keeps about a network besides its calls, and what it answers with."""

from collections.abc import Iterable
from operator import add, attrgetter, sub
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model.calls import Value
from cac_controller.model.enums import OpenEnum
from cac_controller.model.lifecycle import CallRecord, Kind
from cac_controller.model.network import Network
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Summary
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules


class Policy(OpenEnum):
    """How single calls are admitted."""

    FIRST_COME = "first-come"
    CONGESTION_PRICING = "congestion-pricing"


class Checkpoint(Value, frozen=True):
    """The last `revision` and `time` at which a network had some capacities and outages.

    The `fingerprint` stands for those. The plans that all calls had then fitted together.
    """

    fingerprint: int
    revision: int
    time: int


class Settings(Struct, frozen=True, omit_defaults=True):
    """A network, and how it is run.

    recovery: whether displaced calls return when there is room again.
    price_batches: whether commits charge the congestion price too.
    changed: the revision at which each part last changed. The service sets it.
    rules: the rules of each tenant that has any.
    checkpoints: the states that the network has lately left. The service sets them.
    intact: the last revision before a change at which no link was down. The service sets it.
    """

    network: Network = Network()
    policy: Policy = Policy.FIRST_COME
    schedule: Schedule = Schedule()
    recovery: bool = False
    price_batches: bool = False
    changed: dict[str, int] = {}
    rules: dict[str, TenantRules] = {}
    checkpoints: tuple[Checkpoint, ...] = ()
    intact: int = 0


class BatchState(OpenEnum):
    """How far a batch has come on its way to a decision."""

    OPEN = "open"
    SOLVING = "solving"
    COMMITTED = "committed"
    FAILED = "failed"


class Batch(Struct, frozen=True, omit_defaults=True):
    """Calls that are decided together. `revision` and `time` are those of its decision."""

    id: int
    state: BatchState
    summary: Summary = Summary()
    options: SolveOptions = SolveOptions()
    actor: str = ""
    revision: int = 0
    time: int = 0


class Event(Value, frozen=True):
    """One change, with the whole new value of what changed."""

    kind: Kind
    record: CallRecord | None = None
    batch: Batch | None = None
    settings: Settings | None = None


class Revision(Struct, frozen=True):
    """Events that one actor caused at one time. A large write spans several revisions."""

    number: int
    time: int
    actor: str
    events: list[Event]


class History(Struct, frozen=True):
    """One call's latest events, oldest first. If it is `truncated`, there were earlier ones."""

    revisions: list[Revision]
    truncated: bool


class Overview(Struct, frozen=True):
    """A network's counts of the calls that have not ended, and the first few calls that lack a path
    or a backup."""

    revision: int
    pending: int
    held: int
    reserved: int
    active: int
    without_path: int
    unprotected: int
    calls_without_path: list[CallRecord]
    unprotected_calls: list[CallRecord]


class Effect(OpenEnum):
    """What a change of capacity does to one call."""

    MOVED = "moved"
    DISPLACED = "displaced"
    INTERRUPTED = "interrupted"
    RESTORED = "restored"
    REMARKED = "remarked"
    UNPROTECTED = "unprotected"


class Affected(Struct, frozen=True):
    """A call's new place after a change of capacity. No alternative means it is displaced.

    `path` is the one that it has at the first time that the change touches, if it has one then.
    """

    id: str
    tenant: str
    path: tuple[str, ...] = ()
    alternative: int | None = None
    effect: Effect | None = None
    seconds_lost: int = 0


class Damage(Struct, frozen=True, omit_defaults=True):
    """What a change of capacity does to reservations. `calls` lists the first thousand.

    Each call counts once, under its effect.
    """

    calls: tuple[Affected, ...] = ()
    moved: int = 0
    displaced: int = 0
    profit_lost: float = 0.0
    interrupted: int = 0
    restored: int = 0
    remarked: int = 0
    seconds_lost: int = 0
    seconds_restored: int = 0
    unprotected: int = 0

    @property
    def preview_token(self) -> str:
        """A dry run's token, which lets the change do this harm and no more. Otherwise empty."""
        return ""

    def plus(self, other: "Damage") -> "Damage":
        """Return the sum of both damages' counts, with their lists of calls joined."""
        return Damage(*map(add, _values_of(self), _values_of(other)))

    def less(self, other: "Damage") -> "Damage":
        """Return this damage with another's counts subtracted. The list of calls stays as it is."""
        return Damage(self.calls, *map(sub, _values_of(self)[1:], _values_of(other)[1:]))


_values_of = attrgetter(*Damage.__struct_fields__)


class Difference(Struct, frozen=True):
    """One thing that a change does to a network: to the entry `name` in a `part`, such as "link".

    With a `field`, that is altered. Without, the entry is added if there is nothing `before`, and
    removed if there is nothing `after`. Both are words for people.
    """

    part: str
    name: str
    field: str = ""
    before: str = ""
    after: str = ""

    def __str__(self) -> str:
        entry = f"{self.part} {self.name}".strip()
        if self.field:
            return f"change {entry}: {self.field} from {self.before} to {self.after}"
        return f"add {entry}: {self.after}" if self.after else f"remove {entry}: {self.before}"


class Preview(Damage, frozen=True, omit_defaults=True):
    """What a dry run finds. It is equal to the damage of the change that it foresees.

    `changes` lists the first thousand of the `change_count` things that would change.
    """

    preview_token: str = ""
    changes: tuple[Difference, ...] = ()
    change_count: int = 0

    @classmethod
    def of(cls, damage: Damage, token: str, changes: Iterable[Difference], count: int) -> Self:
        """Return a damage together with what only a dry run has."""
        bare = cls(*_values_of(damage))
        return replace(bare, preview_token=token, changes=tuple(changes), change_count=count)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Damage) and _values_of(self) == _values_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(Damage(*_values_of(self)))


class Timeline(Struct, frozen=True):
    """A resource over time. Each step is (start, bit/s booked, bit/s free)."""

    name: str
    capacity: int
    steps: list[tuple[int, int, int]]
