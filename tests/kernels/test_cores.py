"""The files are laid out as the kernel does, on a machine that is said to have 64 cores."""

import os

import pytest

from cac_controller.kernels import cores
from cac_controller.model.options import SolveOptions
from cac_controller.solver.budget import Budget

MOUNTS = {1: "cgroup cgroup rw,cpu,cpuacct", 2: "cgroup2 cgroup2 rw,nsdelegate"}


@pytest.fixture(params=MOUNTS, ids="v{}".format)
def threads(request, tmp_path, monkeypatch):
    """Return the solver's threads in a cgroup, given quotas by folder below the mount point."""
    version, mount_point = request.param, tmp_path / "control groups"
    monkeypatch.setattr(cores, "THIS_PROCESS", tmp_path)

    def count(group, quotas, root="/", affinity=64):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(affinity)))
        own = f"4:cpu,cpuacct:{group}\n0::/" if version == 1 else f"0::{group}"
        (tmp_path / "cgroup").write_text(f"5:cpuset:/other\n{own}\n")
        place = str(mount_point).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            f"30 22 0:26 / {tmp_path}/cpuset rw - cgroup cgroup rw,cpuset\n"
            f"31 22 0:27 {root} {place} rw shared:9 - {MOUNTS[version]}\n"
        )
        for name, quota in quotas.items():
            (folder := mount_point / name).mkdir(parents=True, exist_ok=True)
            allowed = quota and round(quota * 50_000)
            if version == 1:
                (folder / "cpu.cfs_quota_us").write_text(f"{allowed or -1}\n")
                (folder / "cpu.cfs_period_us").write_text("50000\n")
            else:
                (folder / "cpu.max").write_text(f"{allowed or 'max'} 50000\n")
        return Budget(SolveOptions()).threads

    return count


@pytest.mark.parametrize(("quota", "expected"), [(2, 2), (2.5, 3), (0.1, 1), (100, 64), (None, 64)])
def test_a_quota_limits_the_threads(threads, quota, expected):
    assert threads("/", {".": quota}) == expected


def test_the_tightest_quota_above_the_process_counts(threads):
    quotas = {"pods": 16, "pods/a": 3, "pods/a/main": None, "pods/a/main/inner": 1, "pods/b": 1}
    assert threads("/pods/a/main", quotas) == 3


def test_a_narrower_affinity_counts(threads):
    assert threads("/", {".": 8}, affinity=4) == 4


def test_a_container_may_mount_only_its_own_cgroup(threads):
    assert threads("/docker/a:1/job", {".": 4, "job": 2}, root="/docker/a:1") == 2


@pytest.mark.parametrize(("group", "root"), [("/elsewhere", "/docker/a"), ("/../elsewhere", "/")])
def test_the_quota_of_a_cgroup_that_the_process_is_outside_does_not_count(threads, group, root):
    assert threads(group, {".": 2}, root=root) == 64


def test_without_cgroups_the_affinity_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "THIS_PROCESS", tmp_path)
    assert cores.usable_cores() == len(os.sched_getaffinity(0))
