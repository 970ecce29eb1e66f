"""Parses JSON, JSON Lines and YAML into plain dicts, lists and scalars."""

import json
import re
from pathlib import Path
from typing import Any

from cac_controller.formats.reading import Reading
from cac_controller.formats.text import check_size, read_bytes, text_of
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.memory import collector_paused

DEEPEST = 64
MOST_YAML_BYTES = 64 * 2**20
MOST_REPEATED = 1_000_000
"""How many values a YAML file's aliases may stand for in all."""

_BLANK = re.compile(r"\s*")
_QUOTED_CELL = re.compile(r'(?m)(?:^|[,;\t|])"(?:[^"]|"")*"?')
_YAML_LINE = re.compile(r"(?m)^(---|- |(network|links|hoses|ports|calls|topology):)")


def read_document(path: Path, reading: Reading) -> Any:
    return parse_document(text_of(read_bytes(path), reading), path.suffix.lower())


def is_json(text: str) -> bool:
    return re.match(r"\s*[{\[]", text) is not None


def is_document(text: str, suffix: str) -> bool:
    """Whether a file is JSON or YAML rather than a table, by its name or else its first lines."""
    if suffix in (".json", ".jsonl", ".ndjson", ".yaml", ".yml", ".csv", ".tsv"):
        return suffix not in (".csv", ".tsv")
    unquoted = _QUOTED_CELL.sub(",", text[:4096])  # a cell's own lines may look like YAML
    return is_json(text) or _YAML_LINE.search(unquoted) is not None


def parse_document(text: str, suffix: str) -> Any:
    """Parse JSON if the text begins like it, or else YAML. JSON Lines give a list."""
    with collector_paused():
        if suffix not in (".yaml", ".yml") and (is_json(text) or suffix in (".json", ".jsonl")):
            return _parse_json(text)
        return _parse_yaml(text)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of some pairs, and refuse a key that appears twice."""
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for key, value in pairs:
            if key in seen:
                raise InvalidInput(
                    f"the key {shown(key)} appears twice in one object, the second time as "
                    f"{shown(value)}"
                )
            seen.add(key)
    return found


def _parse_json(text: str) -> Any:
    decoder, documents, position = json.JSONDecoder(object_pairs_hook=_object), [], 0
    try:
        while (blank := _BLANK.match(text, position)) and blank.end() < len(text):
            document, position = decoder.raw_decode(text, blank.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InvalidInput(
            f"is not valid JSON: {error.msg.lower()}", f"line {error.lineno}, column {error.colno}"
        ) from None
    except RecursionError:
        raise InvalidInput("is nested too deeply") from None
    except InvalidInput:
        raise
    except ValueError:
        raise InvalidInput("holds a number with thousands of digits") from None
    return documents[0] if len(documents) == 1 else documents


def _parse_yaml(text: str) -> Any:
    """Parse YAML with all scalars as text, so that the node NO is not false and 010 is not eight.

    Values are built from the parser's events, because PyYAML's composer recurses without a limit.
    """
    import yaml

    check_size(len(text), MOST_YAML_BYTES)
    stack: list[tuple[Any, list[Any], int]] = [(None, [], 0)]
    anchors: dict[str, tuple[Any, int]] = {}
    merging: set[Any] = set()  # the starts of the mappings with a key << that is not quoted
    count = repeated = 0
    event: Any = None
    try:
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            value, before = None, count
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append((event, [], count))
                if len(stack) > DEEPEST:
                    raise InvalidInput("is nested too deeply")
                continue
            if isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise InvalidInput(f"the alias {shown(event.anchor)} has no anchor before it")
                value, size = anchors[event.anchor]
                count, repeated = count + size, repeated + size
                if repeated > MOST_REPEATED:
                    raise InvalidInput(f"aliases expand to more than {MOST_REPEATED:,} values")
            elif isinstance(event, yaml.CollectionEndEvent):
                event, items, before = stack.pop()
                is_list = isinstance(event, yaml.SequenceStartEvent)
                value = items if is_list else _mapping(items, merges=event in merging)
            elif not isinstance(event, yaml.ScalarEvent):
                continue
            elif event.style or event.value not in ("", "~", "null"):
                value = event.value
                if value == "<<" and not event.style and len(stack[-1][1]) % 2 == 0:
                    merging.add(stack[-1][0])
            count += 1
            if event.anchor and not isinstance(event, yaml.AliasEvent):
                anchors[event.anchor] = value, count - before
            stack[-1][1].append(value)
    except InvalidInput as error:
        raise error.within(f"line {event.start_mark.line + 1}") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise InvalidInput(
            f"is not valid YAML: {problem}", f"line {mark.line + 1}" if mark else ""
        ) from None
    documents = [document for document in stack[0][1] if document is not None]
    return documents[0] if len(documents) == 1 else documents


def _mapping(items: list[Any], *, merges: bool) -> dict[str, Any]:
    """Make a dict of alternating keys and values. If it `merges`, << is YAML's merge key."""
    if not all(isinstance(key, str) for key in items[::2]):
        raise InvalidInput("a key must be a text")
    own = _object(list(zip(items[::2], items[1::2], strict=True)))
    merged = own.pop("<<", []) if merges else []
    for other in merged if isinstance(merged, list) else [merged]:
        if not isinstance(other, dict):
            raise InvalidInput("only mappings can be merged with <<")
        own = other | own
    return own
