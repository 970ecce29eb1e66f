"""Reads what steers paths in other programs' files: links' metrics and shared risk groups."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from cac_controller.formats.reading import Reading, some
from cac_controller.model import limits
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link
from cac_controller.model.units import exact_number


def metric_of(value: Any, field: str, reading: Reading) -> int:
    """Return the nearest metric that a link can have, or 0 if the value is missing or no number."""
    if value in (None, ""):
        return 0
    if (number := exact_number(value)) is None or number < 0:
        reading.note(f"ignored the {field} {shown(value)}, which is not a number from 0 on")
        return 0
    if (metric := min(max(round(number), 1), limits.METRIC)) != number:
        reading.note(
            f"took the {field} {shown(value)} as {metric}, the nearest that a link can have"
        )
    return metric


def risk_groups_of(value: Any) -> tuple[str, ...]:
    """Return the names in a list, in a number, or in a text such as "duct-1; 7" or "[4, 7]"."""
    names: list[str] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, float) and item.is_integer():
            item = int(item)
        if type(item) not in (int, str):
            raise InvalidInput(f"{shown(item)} is not the name of a risk group")
        text = str(item).strip()
        if text[:1] + text[-1:] in ("[]", "()", "{}"):
            text = re.sub("['\"]", "", text[1:-1])
        names += text.split() if re.fullmatch(r"[\d\s]+", text) else re.split(r"[,;|\n]", text)
    return tuple(dict.fromkeys(filter(None, map(str.strip, names))))


def note_missing_metrics(links: Sequence[Link], reading: Reading) -> None:
    """Note the links without a metric where others have one, since they will attract calls."""
    if 0 < len(missing := [link.id for link in links if not link.metric]) < len(links):
        reading.note(
            f"{len(missing)} of {len(links)} links have no metric ({some(missing)}), so theirs is 1"
        )


def within_risk_limit(links: Sequence[Link], reading: Reading) -> tuple[Link, ...]:
    """Drop the redundant risk groups of the links that have too many, as long fibres may.

    A group is redundant if another has all its links. The same links then still fail together.
    """
    crowded = [link for link in links if len(link.risk_groups) > limits.RISK_GROUPS_PER_LINK]
    if not crowded:
        return tuple(links)
    members = defaultdict[str, set[int]](set)
    for n, link in enumerate(links):
        for group in link.risk_groups:
            members[group].add(n)
    redundant = set[str]()
    for link in crowded:
        kept: list[str] = []
        for group in sorted(link.risk_groups, key=lambda name: (-len(members[name]), name)):
            if any(members[group] <= members[other] for other in kept):
                redundant.add(group)
            elif len(kept) <= limits.RISK_GROUPS_PER_LINK:  # beyond that, the link is refused
                kept.append(group)
    if redundant:
        reading.note(
            f"left out {len(redundant)} risk groups whose links all share another one, since a "
            f"link may have {limits.RISK_GROUPS_PER_LINK}: {some(sorted(redundant))}"
        )
    return tuple(
        replace(link, risk_groups=tuple(g for g in link.risk_groups if g not in redundant))
        for link in links
    )
