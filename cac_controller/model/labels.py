"""Validates the data that owners attach to calls, links and ports: labels and descriptions."""

from collections.abc import Mapping

from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_length, check_name, check_text
from cac_controller.model.errors import InvalidInput, shown

Labels = tuple[tuple[str, str], ...]
"""Keys with their values, in the order of the keys."""


def labels_of(given: Mapping[str, str]) -> Labels:
    """Return a mapping as labels. One with too many entries is refused before it is sorted."""
    if not given:
        return ()
    check_count(given, "labels", limits.LABELS)
    return tuple(sorted(given.items()))


def check_labels(labels: Labels) -> None:
    """Raise InvalidInput for the first fault in some labels."""
    if not isinstance(labels, tuple) or not all(_is_pair(each) for each in labels):
        raise InvalidInput("must be a tuple of (key, value) pairs", "labels")
    check_count(labels, "labels", limits.LABELS)
    for key, value in labels:
        try:
            check_name(key, "")
            check_length(key, "", limits.LABEL_KEY_LENGTH)
        except InvalidInput as error:
            raise InvalidInput(f"a key {error.cause}", "labels") from None
        if "=" in key:
            raise InvalidInput(f'the key {shown(key)} holds a "="', "labels")
        check_text(value, f"labels[{shown(key)}]")
    if len(dict(labels)) < len(labels):
        raise InvalidInput("has a key twice", "labels")


def _is_pair(entry: object) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2


def check_description(text: str) -> None:
    """Refuse a description that is too long, or has control characters besides tabs and line
    breaks."""
    one_line = text.translate(dict.fromkeys(b"\t\r\n", " ")) if isinstance(text, str) else text
    check_text(one_line, "description", limits.DESCRIPTION_LENGTH)
