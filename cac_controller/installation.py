"""Tells which distribution is installed, and says what to install when a part is missing.

`cac-controller` has the whole package. `cac-controller-client` has some of its modules, and
fewer dependencies.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from importlib.util import find_spec

from cac_controller.model.errors import FailedPrecondition

WHOLE = "cac-controller"
CLIENT = "cac-controller-client"

EXTRAS = {
    "formats": ("networkx", "python_calamine"),
    "openflow": ("os_ken",),
    "web": (
        "cac_controller.web",
        "connectrpc",
        "jinja2",
        "python_multipart",
        "starlette",
        "uvicorn",
    ),
}
"""The modules that each extra stands for."""

CLIENT_EXTRAS = ("formats", "openflow")


def installed() -> dict[str, metadata.Distribution]:
    """Return our distributions in this environment by name, the whole one first."""
    return {name: found for name in (WHOLE, CLIENT) for found in metadata.distributions(name=name)}


def require(*modules: str, purpose: str = "this") -> None:
    """Refuse to go on if one of the modules is missing, and say what to install.

    Call this only where a failed import would come too late, or in another process.
    """
    for module in modules:
        if find_spec(module) is None:
            raise FailedPrecondition(f"{purpose} {advice(module) or f'needs the module {module}'}")


@contextmanager
def explaining_missing_modules(purpose: str = "this") -> Iterator[None]:
    """Turn the failed import of an optional module into an error that says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        if not (needs := advice(error.name or "")):
            raise
        raise FailedPrecondition(f"{purpose} {needs}") from error


def advice(module: str) -> str | None:
    """Return "needs ..." with the command that installs a module, or None if it is not optional."""
    extra = next((name for name, modules in EXTRAS.items() if module in modules), None)
    present = installed()
    client_only = list(present) == [CLIENT]
    if (
        client_only
        and extra not in CLIENT_EXTRAS
        and (extra or module.startswith("cac_controller."))
    ):
        return (
            f"needs the whole of {WHOLE}, and only its client is installed. In another "
            f"environment, or after `pip uninstall {CLIENT}`, run: "
            f"{_installing_whole(present[CLIENT], f'[{extra}]' if extra else '')}"
        )
    if extra is None or (extra == "formats" and not client_only):  # the whole always has those
        return None
    # pip adds an extra to what is installed, and so does not look for our name in a registry.
    target = next(iter(present), ".")
    return f'needs the {extra} extra: pip install "{target}[{extra}]"'


def _installing_whole(client: metadata.Distribution, extras: str) -> str:
    """Return the command that installs the whole, from the client's own commit if pip noted it."""
    origin = json.loads(client.read_text("direct_url.json") or "{}")
    if vcs := origin.get("vcs_info"):
        return f'pip install "{WHOLE}{extras} @ {vcs["vcs"]}+{origin["url"]}@{vcs["commit_id"]}"'
    return f'pip install "PATH_TO_THE_CLONE{extras}"'
