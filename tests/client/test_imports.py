"""What the public names load, each in a new interpreter."""

import subprocess
import sys

HEAVY = {"numpy", "numba", "sqlalchemy", "yaml", "typer", "highspy"}
NOT_FOR_CLIENTS = {f"cac_controller.{name}" for name in ("offline", "solver", "formats", "control")}


def output_of(program):
    return subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60)


def loaded_by(names):
    program = f"import sys; from cac_controller import {names}; print(*sys.modules)"
    return set(output_of(program).split())


def test_the_client_loads_neither_the_solver_nor_a_large_library():
    loaded = loaded_by("AsyncClient, Client, Call, Link")
    assert "grpc" in loaded and not loaded & (HEAVY | NOT_FOR_CLIENTS)


def test_values_and_solve_load_no_grpc():
    assert "grpc" not in loaded_by("Call, solve")


WITHOUT_THE_SOLVER = """
import sys
sys.modules["cac_controller.offline"] = None
from cac_controller import *
try:
    solve(Network(), [])
except ImportError as error:
    print(Client.__name__, error)
"""


def test_without_the_solver_every_name_imports_and_solve_says_what_to_install():
    printed = output_of(WITHOUT_THE_SOLVER)
    assert printed.startswith("Client ") and "install" in printed and "cac-controller" in printed
