"""The client's distribution and the whole one describe the same sources, and must not drift."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from cac_controller import installation
from cac_controller.model.errors import FailedPrecondition

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "cac_controller"
WHOLE = tomllib.loads((ROOT / "pyproject.toml").read_text())
CLIENT = tomllib.loads((ROOT / "deploy/client/pyproject.toml").read_text())
PARTS = CLIENT["tool"]["hatch"]["build"]["hooks"]["custom"]["parts"]

GRPC = {"googleapis-common-protos", "grpcio", "grpcio-status", "protobuf"}
"""The client takes older versions of these than the server does."""


def floors(pyproject, *extras):
    project = pyproject["project"]
    listed = [project["dependencies"], *(project["optional-dependencies"][e] for e in extras)]
    return {
        canonicalize_name(each.name): min(Version(bound.version) for bound in each.specifier)
        for group in listed
        for each in map(Requirement, group)
    }


def test_they_agree_on_the_version_the_python_and_the_command():
    for key in ("version", "requires-python", "scripts"):
        assert CLIENT["project"][key] == WHOLE["project"][key]
    assert CLIENT["build-system"] == WHOLE["build-system"]
    assert tuple(CLIENT["project"]["optional-dependencies"]) == installation.CLIENT_EXTRAS


def test_they_agree_on_the_lowest_versions():
    whole = floors(WHOLE, "openflow")
    for name, floor in floors(CLIENT, *installation.CLIENT_EXTRAS).items():
        assert floor <= whole[name] if name in GRPC else floor == whole[name], name


def test_the_generator_is_as_old_as_the_lowest_grpcio():
    (generator,) = re.findall(r"grpcio-tools==(\d+\.\d+)", (ROOT / "Makefile").read_text())
    assert Version(generator) == floors(CLIENT)["grpcio"]


def test_the_import_contract_names_every_part_on_its_side():
    contracts = WHOLE["tool"]["importlinter"]["contracts"]
    (contract,) = (each for each in contracts if installation.CLIENT in each["name"])
    sides = {True: set(), False: set()}
    for path in [*PACKAGE.glob("[!_]*.py"), *(p.parent for p in PACKAGE.glob("*/__init__.py"))]:
        sides[path.name in PARTS].add(f"cac_controller.{path.stem}")
    assert sides[True] <= set(contract["source_modules"])
    assert sides[False] <= set(contract["forbidden_modules"])


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_client_declares_every_library_that_it_imports():
    declared, providers = floors(CLIENT), packages_distributions()
    known = {"cac_controller", *sys.stdlib_module_names}
    known.update(*(installation.EXTRAS[extra] for extra in installation.CLIENT_EXTRAS))
    undeclared = {
        (path.relative_to(PACKAGE).as_posix(), library)
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] in PARTS
        for library in {name.partition(".")[0] for name in imported_by(path)} - known
        if not declared.keys() & map(canonicalize_name, providers.get(library, ()))
    }
    assert undeclared == {("cli/web.py", "uvloop")}  # once it has checked for the web extra


def test_a_missing_extra_is_explained_and_any_other_missing_module_is_not():
    with (
        pytest.raises(FailedPrecondition, match=r'pip install "cac-controller\[openflow\]"'),
        installation.explaining_missing_modules(),
    ):
        raise ModuleNotFoundError(name="os_ken")
    for name in ("numpy", "networkx", "cac_controller.server"):  # the whole never lacks these
        with pytest.raises(ModuleNotFoundError), installation.explaining_missing_modules():
            raise ModuleNotFoundError(name=name)
