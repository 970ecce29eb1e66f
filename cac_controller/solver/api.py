"""All that other packages may use of the solver."""

from cac_controller.solver.decide import decide, replan
from cac_controller.solver.problem import Asked
from cac_controller.solver.session import solve_interruptibly
from cac_controller.solver.warmup import warm_up

__all__ = ["Asked", "decide", "replan", "solve_interruptibly", "warm_up"]
