"""Linear programs, given to HiGHS as arrays."""

from typing import Any

import highspy
import numpy as np

from cac_controller.hoses.backbone import Floats, Ints
from cac_controller.model.errors import Aborted

NEAR = 1e-6
"""An interior point that stalls so near to the optimum is taken."""

Entries = tuple[Ints, Ints, Floats]
"""Of a matrix: rows, columns and values."""


def minimised(
    costs: Floats, entries: Entries, lower: Floats, upper: Floats, most: Floats, **options: Any
) -> Floats:
    """Return the cheapest x, from 0 to `most`, whose rows lie between their bounds."""
    rows, columns, values = entries
    order = np.argsort(columns, kind="stable")
    program = highspy.HighsLp()
    program.num_col_, program.num_row_ = len(costs), len(lower)
    program.col_cost_, program.row_lower_, program.row_upper_ = costs, lower, upper
    program.col_lower_, program.col_upper_ = np.zeros(len(costs)), most
    program.a_matrix_.start_ = columns[order].searchsorted(np.arange(len(costs) + 1))
    program.a_matrix_.index_, program.a_matrix_.value_ = rows[order], values[order]
    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(name, value)
    highs.passModel(program)
    highs.run()
    status = highs.getModelStatus()
    found: Any = highs.getInfo()
    errors = found.max_primal_infeasibility, found.primal_dual_objective_error
    is_near = status == highspy.HighsModelStatus.kUnknown and all(0 <= e <= NEAR for e in errors)
    if status != highspy.HighsModelStatus.kOptimal and not is_near:
        raise Aborted(f"a linear program was not solved: {highs.modelStatusToString(status)}")
    return np.array(highs.getSolution().col_value, np.float64).clip(0)
