"""Compares what a release answered with what today's version answers, as JSON values."""

import math

ROUNDING = 1e-12


def differences(old, new, open_fields=(), place=""):
    """Yield what `new` has lost or changed. It may have more fields."""
    if type(old) is not type(new):
        yield f"{place}: {old!r} became {new!r}"
    elif isinstance(old, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}/{key} is gone"
            elif is_open(key, old, open_fields):
                yield from lost_types(value, new[key], f"{place}/{key}")
            else:
                yield from differences(value, new[key], open_fields, f"{place}/{key}")
    elif isinstance(old, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, open_fields, f"{place}/{index}")
    elif old != new and not (isinstance(old, float) and math.isclose(old, new, rel_tol=ROUNDING)):
        yield f"{place}: {old!r} became {new!r}"


def is_open(key, owner, open_fields):
    """An outbid call's price is an estimate too, and so is the sentence that quotes it."""
    estimate = (key, "outbid") in (("price", owner.get("reason")), ("reason", owner.get("code")))
    return key in open_fields or (estimate and "estimated_price" in open_fields)


def types(value, place):
    """Yield every field's place, and its type unless it is null."""
    yield place
    if value is not None:
        yield f"{place} as {type(value).__name__}"
    if isinstance(value, dict):
        for key, each in value.items():
            yield from types(each, f"{place}/{key}")
    elif isinstance(value, list):
        for each in value:
            yield from types(each, f"{place}/*")


def lost_types(old, new, place=""):
    return [f"{each} is gone" for each in sorted({*types(old, place)} - {*types(new, place)})]


def assert_kept(old, new, open_fields=()):
    lost = list(differences(old, new, open_fields))
    assert not lost, "\n".join(lost)
