"""What links and ports share: update masks, and settings that outlast a registration."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.checks import check_count, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Port

Entry = TypeVar("Entry", Link, Port)


def masked_fields(paths: Sequence[str], attributes: Mapping[str, str]) -> frozenset[str]:
    """Return the attributes that an update mask names, given the one for each allowed path."""

    def attribute(path: str) -> str:
        if path not in attributes:
            raise InvalidInput(f"{shown(path)} is not one of {', '.join(attributes)}")
        return attributes[path]

    check_count(paths, "update_mask.paths", limits.MASK_PATHS)
    return frozenset(each("update_mask.paths", paths, attribute))


def kept_settings(given: Entry, before: Entry, *, reset: bool) -> dict[str, Any]:
    """Return those of an operator's settings that a registration does not state, by field.

    A setting that it only repeats stays the operator's, so reading a network and writing it back
    changes nothing. With `reset`, only those stay.
    """
    return {
        name: getattr(before, name)
        for name in before.set_by_operator
        if getattr(given, name) == getattr(before, name) or not (reset or getattr(given, name))
    }


def with_marks(entry: Entry, settings: Sequence[str], names: Collection[str]) -> Entry:
    """Mark those of the `settings` as an operator's that are among the `names`.

    An empty one needs no mark, since silence keeps it so.
    """
    own = tuple(name for name in settings if name in names and getattr(entry, name))
    return replace(entry, set_by_operator=own)
