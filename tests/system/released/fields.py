"""Says which fields of the client's values a program can rely on."""

NOT_IN_THE_API = {
    "changed",
    "checkpoints",
    "claim",
    "dormant",
    "down_revision",
    "down_since",
    "formers",
    "intact",
    "next_leg",
    "previous",
    "renamed",
    "set_by_operator",
}
"""The server's own fields. A client always reads them as empty, so they may change."""


def api_fields(value):
    """Return a struct's fields by name, defaults included."""
    names = (name for name in value.__struct_fields__ if name not in NOT_IN_THE_API)
    return {name: getattr(value, name) for name in names}
