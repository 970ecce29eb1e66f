"""As a user installs it: outside the checkout, where nothing can be written beside the code."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    pip = [tmp_path / "venv/bin/pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", "--constraint", ROOT / "constraints.txt", wheel], check=True)
    demo = {
        "cwd": tmp_path,
        "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")},
        "capture_output": True,
        "text": True,
    }
    read_only = 'mount --bind -o ro "$0" "$0" && exec "$0/bin/cac" demo'
    first = subprocess.run(["unshare", "--mount", "sh", "-c", read_only, tmp_path / "venv"], **demo)
    assert "compiling" in first.stderr and "First come" in first.stdout, first.stderr
    assert (
        "compiling"
        not in subprocess.run([tmp_path / "venv/bin/cac", "demo"], check=True, **demo).stderr
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "--force-reinstall", f"git+file://{ROOT}"], check=True
    )
    assert (
        "First come"
        in subprocess.run([tmp_path / "venv/bin/cac", "demo"], check=True, **demo).stdout
    )
