"""Lists what a version offers: Python names with their parameters, and commands with flags."""

import inspect
import io
import os
import re
import sys
from contextlib import redirect_stdout, suppress
from importlib.metadata import entry_points

import cac_controller
import cac_controller.client


def describe():
    methods = [name for name in dir(cac_controller.Client) if not name.startswith("_")]
    return {"methods": methods, "python": python_names(methods), "commands": commands("cac")}


def python_names(methods):
    owners = [
        (cac_controller, cac_controller.__all__),
        (cac_controller.client, cac_controller.client.__all__),
        (cac_controller.Client, methods),
    ]
    for owner, names in owners:
        for name in names:
            yield (whole := f"{owner.__name__}.{name}")
            yield from parameters(whole, getattr(owner, name))


def parameters(name, function):
    """Yield one line for each way in which a caller may rely on a parameter."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.default is not parameter.empty:
            yield f"{name} does without {parameter.name}"


def commands(command):
    """Return the flags of a command and of all those below it, as --help gives them."""
    own, _, below = help_of(command).partition("\nCommands:\n")
    flags = re.findall(r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)", own, re.MULTILINE)
    found = {command: re.findall(r"-[\w-]+", " ".join(flags))}
    for name in re.findall(r"^  (\S+)", below, re.MULTILINE):
        found |= commands(f"{command} {name}")
    return found


def help_of(command):
    os.environ["TYPER_USE_RICH"] = "0"
    sys.argv = [*command.split(), "--help"]
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        entry_points(group="console_scripts")["cac"].load()()
    return printed.getvalue()
