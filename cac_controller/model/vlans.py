"""Reads and writes sets of VLAN tags, such as "2-99,300,untagged".

A set is an integer with one bit for each tag. Bit 0 stands for untagged frames.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from cac_controller.model import limits
from cac_controller.model.errors import InvalidInput, shown

TagSet = int

UNTAGGED, LAST_TAG = 0, 4094
ANY_TAG: TagSet = (1 << LAST_TAG + 1) - 2
"""Every tag from 1 to 4094, and not untagged."""
EVERYTHING: TagSet = ANY_TAG | 1 << UNTAGGED

SETS_CACHED = 4096

_WORDS = {"any": ANY_TAG, "untagged": 1 << UNTAGGED, "none": 0}
_RANGE = re.compile(r"([0-9]{1,5})(?: *- *([0-9]{1,5}))?")


@lru_cache(maxsize=SETS_CACHED)
def parse_vlans(text: str) -> TagSet:
    """Return the set that a list of tags, ranges, "untagged", "any" and "none" stands for."""
    if len(text) > limits.VLANS_LENGTH:
        raise InvalidInput(f"is longer than {limits.VLANS_LENGTH} characters")
    tags = 0
    for part in text.split(","):
        tags |= _parse_part(part.strip().lower())
    return tags


def _parse_part(part: str) -> TagSet:
    if part in _WORDS:
        return _WORDS[part]
    if not (found := _RANGE.fullmatch(part)):
        cause = f'{shown(part)} is not a tag such as 3001, a range such as 3000-3099, "any"'
        raise InvalidInput(f'{cause} or "untagged"')
    first, last = int(found[1]), int(found[2] or found[1])
    if last < first:
        raise InvalidInput(f"the range {part} runs backwards")
    if first < 1 or last > LAST_TAG:
        hint = '; for frames without a tag write "untagged"' if first < 1 else ""
        raise InvalidInput(f"{part} is not within 1 to {LAST_TAG}{hint}")
    return tag_range(first, last)


def tag_range(first: int, last: int) -> TagSet:
    """Return the set of the tags from `first` to `last`, both included."""
    return (1 << last + 1) - (1 << first)


def asks_within(asked: str, other: str) -> bool:
    """Whether an end's request allows no tag that another does not. An empty one allows none."""
    return not asked or bool(other and not parse_vlans(asked) & ~parse_vlans(other))


def lowest_tag(tags: TagSet) -> int:
    """Return the lowest tag in a set that is not empty."""
    return (tags & -tags).bit_length() - 1


def tags_in(tags: TagSet) -> Iterator[int]:
    """Yield the tags in a set, from the lowest on."""
    while tags:
        yield lowest_tag(tags)
        tags &= tags - 1


def format_tag(tag: int) -> str:
    return "untagged" if tag == UNTAGGED else str(tag)


def format_vlans(tags: TagSet) -> str:
    """Return the shortest list of ranges for a set, which `parse_vlans` reads back."""
    parts, rest = [], tags & ANY_TAG
    while rest:
        first = lowest_tag(rest)
        last = lowest_tag(rest + (1 << first)) - 1  # the carry runs through the range
        parts.append(str(first) if first == last else f"{first}-{last}")
        rest -= tag_range(first, last)
    if tags & 1 << UNTAGGED:
        parts.append("untagged")
    return ",".join(parts) or "none"
