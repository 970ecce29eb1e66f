from cac_controller.solver.programs.formulation import FINEST_ROW, capacity_rows
from tests.solver.jobs import priced_job
from tests.support.builders import call, one_link


def test_large_numbers_are_rounded_so_that_no_feasible_choice_is_lost():
    sizes = 2**61 + 1, 2**61 - 1, 2**61 + 3
    _, priced = priced_job(one_link(2**62), [call(str(size), size) for size in sizes])
    rows = capacity_rows(priced.relaxation.packing, integer=True)
    (limit,) = rows.limit
    assert rows.value[:2].sum() <= limit <= FINEST_ROW < rows.value.sum()
