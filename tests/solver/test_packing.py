"""The packing problem is the same whether it is built from all of a calendar or a part."""

import random

import numpy as np

from cac_controller import Network
from cac_controller.capacity.calendar import Calendar
from cac_controller.model.network import Maintenance
from cac_controller.solver.packing import pack
from tests.solver.jobs import job_for
from tests.support.builders import T0, call, links


def test_leaving_out_the_windows_that_stand_in_no_way_changes_no_slot(monkeypatch):
    rng = random.Random(0)
    for _ in range(30):
        starts = [T0 + rng.randrange(200) for _ in range(12)]
        windows = tuple(
            Maintenance(str(n), at, at + 9, rng.randint(50, 99), node="a", whole_node=True)
            for n, at in enumerate(starts)
        )
        calls = [
            call(str(n), rng.randint(5, 50), at, at + 25, ends=rng.sample("abcd", 2))
            for n, at in enumerate(rng.choices(range(200), k=40))
        ]
        problem = job_for(Network(links("ab", "ac", "ad"), maintenance=windows), calls).problem
        arguments = problem.demand, problem.calendar, problem.shortest
        from_part = pack(*arguments)
        with monkeypatch.context() as patch:
            patch.setattr(Calendar, "flat_where", lambda calendar, _: calendar.flat())
            assert all(map(np.array_equal, from_part, pack(*arguments)))
