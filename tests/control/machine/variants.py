"""Ways to run the server that make a sequence cheaper, or take it down rarer paths."""

import pickle

from cac_controller.capacity import placing
from cac_controller.control.runtime import planners, slices


def plan_in_this_process(monkeypatch):
    """Run the planners' jobs here. They still work on pickled copies, as in another process."""

    def copied(value):
        return pickle.loads(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def call_planner(_is_cancelled, job, *arguments):
        return copied(job(*copied(arguments)))

    monkeypatch.setattr(planners, "call_planner", call_planner)
    monkeypatch.setattr(planners.POOL, "prepare", lambda: None)


def defer_and_slice(monkeypatch):
    """Leave every placement to a routing thread, and store one call in each slice."""
    monkeypatch.setattr(placing, "QUICK_WORK", -1)
    monkeypatch.setattr(slices, "SLICE_WEIGHT", 1)
