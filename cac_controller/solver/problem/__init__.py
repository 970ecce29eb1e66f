"""States a batch for the solving methods: its calls as arrays, and the capacity left for them."""

from cac_controller.solver.problem.posing import Asked, posed
from cac_controller.solver.problem.statement import SEARCHING, OverdueCheck, Problem, chunks

__all__ = ["SEARCHING", "Asked", "OverdueCheck", "Problem", "chunks", "posed"]
