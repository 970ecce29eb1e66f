"""Proves a bound on a large mesh, where one round of exact routing takes seconds."""

import math

import numpy as np

from cac_controller.solver.bounds.negotiating import Negotiation
from cac_controller.solver.bounds.pricing import (
    Priced,
    converge,
    prices_on,
    record_assured_profit,
    report_prices,
    with_new_routes,
)
from cac_controller.solver.bounds.relaxation import Point, Relaxation
from cac_controller.solver.job import Job
from cac_controller.solver.parameters import NEGOTIATING, PATHS


class Prover:
    """Tightens the bound on a large mesh by column generation.

    It begins from a `Negotiation`'s prices and routes. `priced` holds the relaxation so far.
    """

    def __init__(self, job: Job) -> None:
        self._job, budget, began = job, job.budget, job.budget.used
        negotiated = Negotiation(job).run(budget.until(NEGOTIATING.share))
        self._round_seconds = (
            NEGOTIATING.exact_slowness * (budget.used - began) / max(negotiated.passes, 0.1)
        )
        columns, packing = job.problem.packed(negotiated.tried.distinct())
        taken = np.isin(columns.keys(), negotiated.last.keys()).astype(np.float64)
        start = Point(taken, prices_on(packing, negotiated.stamps, negotiated.prices), np.zeros(0))
        self.priced = Priced(columns, Relaxation(packing, start=start))
        self._stamps, self._prices, self._bound = negotiated.stamps, negotiated.prices, math.inf
        self._settle(budget.until(PATHS.settling_share))
        record_assured_profit(job, packing)

    def _settle(self, deadline: float) -> None:
        """Iterate the relaxation for one round, so that its prices suit the present columns."""
        converge(self._job, self.priced.relaxation, deadline, NEGOTIATING.steps_per_round, 0.0)

    def tighten(self, deadline: float, ahead: int = 0) -> None:
        """Prove bounds and add routes, in rounds, until the deadline.

        It does nothing unless there is time for `ahead` rounds.
        """
        job, budget = self._job, self._job.budget
        if budget.used + ahead * self._round_seconds > deadline:
            return
        while budget.before(deadline) and not job.finished:
            relaxation, packing = self.priced.relaxation, self.priced.relaxation.packing
            near = NEGOTIATING.smoothing * prices_on(packing, self._stamps, self._prices)
            prices = near + (1 - NEGOTIATING.smoothing) * relaxation.y
            surplus = packing.profit - packing.paid(prices)
            proof = report_prices(job, packing, prices, packing.best_surplus(surplus))
            if proof.bound < self._bound:
                self._stamps, self._prices, self._bound = packing.stamps, prices, proof.bound
            is_settled = job.bound <= relaxation.value() * PATHS.settled
            if is_settled or budget.used + self._round_seconds > deadline:
                return
            self.priced = with_new_routes(job, self.priced, proof)
            self._settle(deadline)
