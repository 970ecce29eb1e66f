"""Write the Python code and stubs for the API under a folder: `generate.py FOLDER`."""

import subprocess
import sys
from pathlib import Path


def generate(target: Path) -> None:
    proto, tools = Path(__file__).parent, Path(sys.executable).parent
    outputs = [f"--{kind}_out={target}" for kind in ("python", "mypy")]
    plugins = [
        f"--plugin=protoc-gen-{name}={tools}/protoc-gen-{name}" for name in ("mypy", "mypy_grpc")
    ]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{proto}", *plugins]
    subprocess.run([*protoc, *outputs, *sorted(proto.rglob("*.proto"))], check=True)
    outputs = [f"--{kind}_out={target}" for kind in ("grpc_python", "mypy_grpc")]
    subprocess.run([*protoc, *outputs, *sorted(proto.rglob("*_service.proto"))], check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]))
