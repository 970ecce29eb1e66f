"""Lists what a version offers: Python names with their parameters, and commands with flags."""

import inspect
import re

from in_process import cac

import cac_controller
import cac_controller.client


def describe():
    methods = [name for name in dir(cac_controller.Client) if not name.startswith("_")]
    return {"methods": methods, "python": python_names(), "commands": commands("cac")}


def python_names():
    for module in (cac_controller, cac_controller.client):
        for name in module.__all__:
            yield (whole := f"{module.__name__}.{name}")
            yield from parameters(whole, value := getattr(module, name))
            yield from members(value) if inspect.isclass(value) else ()


def members(owner):
    """Yield a class's public fields, properties and enum members, and its methods' parameters."""
    for name in dir(owner):
        if not name.startswith("_"):
            yield (whole := f"{owner.__name__}.{name}")
            member = getattr(owner, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from parameters(whole, member)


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
    return cac(*command.split()[1:], "--help")[1]
