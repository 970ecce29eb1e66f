"""The flags that set and remove single labels of a link or a port."""

from typing import Annotated

import typer

from cac_controller.model.checks import did_you_mean
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import Labels, labels_of

SetLabels = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="KEY=VALUE", help="Set a label. May be repeated."),
]
RemoveLabels = Annotated[
    list[str] | None,
    typer.Option("--remove-label", metavar="KEY", help="Remove a label. May be repeated."),
]


def parse_labels(texts: list[str] | None) -> dict[str, str]:
    """Return the keys and values of some `--label KEY=VALUE`."""
    for text in texts or ():
        if "=" not in text:
            raise InvalidInput(f"{shown(text)} is not KEY=VALUE", "--label")
    return {key: value for key, _, value in (text.partition("=") for text in texts or ())}


def edited_labels(old: Labels, added: list[str] | None, removed: list[str] | None) -> Labels | None:
    """Return some labels as the flags leave them, or None if neither flag is given."""
    if not added and not removed:
        return None
    labels = dict(old)
    for key in dict.fromkeys(removed or ()):
        if labels.pop(key, None) is None:
            cause = f"there is no label {shown(key)}{did_you_mean(key, labels)}"
            raise InvalidInput(cause, "--remove-label")
    return labels_of(labels | parse_labels(added))
