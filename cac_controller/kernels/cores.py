"""How many cores this process can keep busy: its affinity, within its cgroups' CPU quotas."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

THIS_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """Return how many cores this process can keep busy. A CPU quota is rounded up."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    quotas = (_quota(folder) for folder in _cgroup_folders())
    return math.ceil(min([cores, *quotas]))


def _cgroup_folders() -> Iterator[Path]:
    """Yield the process's CPU cgroup and its ancestors, as far up as they are mounted."""
    groups = {}
    for line in _text(THIS_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = Path(path)
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = Path(path)
    for kind, root, mount_point in _cpu_mounts():
        group = groups.get(kind)
        if group and group.is_relative_to(root) and ".." not in group.parts:
            inner = group.relative_to(root)  # a container mounts only its own part of the tree
            yield from (mount_point / level for level in (inner, *inner.parents))


def _cpu_mounts() -> Iterator[tuple[str, Path, Path]]:
    """Yield each mount's file system, the cgroup at its top, and where it is mounted."""
    for line in _text(THIS_PROCESS / "mountinfo").split("\n"):
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options):
            root, mount_point = mount.split(" ")[3:5]
            yield kind, _unescaped(root), _unescaped(mount_point)


def _quota(folder: Path) -> float:
    """Return a cgroup's own CPU quota in cores, or infinity if it has none.

    For no quota, cgroup v2 writes "max" and v1 writes -1.
    """
    words = _text(folder / "cpu.max").split() or [
        _text(folder / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
    ]
    try:
        allowed, period = map(int, words)
    except ValueError:
        return math.inf
    return allowed / period if allowed > 0 and period > 0 else math.inf


def _unescaped(path: str) -> Path:
    """Decode the octal escapes with which mountinfo writes spaces and the like in a path."""
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path))


def _text(path: Path) -> str:
    """Return a file's text, or nothing if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
