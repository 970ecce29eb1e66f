"""Write the API's Python code and type stubs into cac_controller/v1, or check that they are fresh.

Generated code refuses a runtime that is older than its generator. So protoc comes from an
environment of its own, which `make generate` creates, with a grpcio-tools as old as the oldest
grpcio that the client supports. The type stubs never run, and come from today's mypy-protobuf.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

PROTO = Path(__file__).resolve().parent
ROOT = PROTO.parent
_OPTIONS = {"mypy": "quiet:", "mypy_grpc": "quiet:"}


def generate(protoc_python: Path, target: Path) -> None:
    tools = Path(sys.executable).parent
    plugins = [
        f"--plugin=protoc-gen-{name}={tools}/protoc-gen-{name}" for name in ("mypy", "mypy_grpc")
    ]
    protoc = [protoc_python, "-m", "grpc_tools.protoc", f"-I{PROTO}", *plugins]
    for pattern, kinds in [
        ("*.proto", ("python", "mypy")),
        ("*_service.proto", ("grpc_python", "mypy_grpc")),
    ]:
        outputs = [f"--{kind}_out={_OPTIONS.get(kind, '')}{target}" for kind in kinds]
        if subprocess.run([*protoc, *outputs, *sorted(PROTO.rglob(pattern))]).returncode:
            sys.exit("protoc failed")


def stale_files(protoc_python: Path) -> list[str]:
    """The generated files that are missing, outdated or left over."""
    with tempfile.TemporaryDirectory() as folder:
        generate(protoc_python, Path(folder))
        fresh, present = _generated(Path(folder)), _generated(ROOT)
    return sorted(name for name in fresh | present if fresh.get(name) != present.get(name))


def _generated(root: Path) -> dict[str, str]:
    return {path.name: path.read_text() for path in root.glob("cac_controller/v1/*_pb2*")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protoc_python", type=Path, help="a Python that has the old grpcio-tools")
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if stale")
    arguments = parser.parse_args()
    if not arguments.check:
        generate(arguments.protoc_python, ROOT)
    elif stale := stale_files(arguments.protoc_python):
        sys.exit(f"run `make generate`: not current are {', '.join(stale)}")
