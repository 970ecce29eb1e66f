import pytest

from tests.support.postgres import Postgres
from tests.system.faults import Cluster, all_faults


@pytest.mark.parametrize("shared", [False, True], ids=["sqlite", "postgres"])
def test_a_short_round_of_every_fault_breaks_no_promise(tmp_path, shared):
    """PostgreSQL is its own, since after a crash it would recover every other test's database."""
    with (
        Postgres(fsync=False) as postgres,
        Cluster(tmp_path, postgres if shared else None, seed=1) as cluster,
    ):
        history, wrong = cluster.run([*all_faults(shared), "kill"])
    assert wrong == []
    assert len(history.told) > 200 and history.watched and cluster.interruptions.hits


@pytest.mark.parametrize(("bug", "finding"), [("forget", "lost"), ("ignore", "overbooked")])
def test_the_harness_catches_a_planted_bug(postgres, tmp_path, bug, finding):
    with Cluster(tmp_path, postgres, seed=1, bug=bug) as cluster:
        _, wrong = cluster.run([])
    assert any(fault.startswith(finding) for fault in wrong)
