"""Proves a bound on a large mesh, where one round of exact routing takes seconds."""

import math

import numpy as np

from cac_controller.solver.bounds.negotiating import Negotiation
from cac_controller.solver.bounds.pricing import (
    Priced,
    converge,
    prices_on,
    renewed,
    report_prices,
    set_aside,
)
from cac_controller.solver.bounds.relaxation import Point, Relaxation
from cac_controller.solver.job import Job
from cac_controller.solver.parameters import NEGOTIATING, PATHS


class Prover:
    """Begins from a negotiation's prices and routes, and generates more routes from there."""

    def __init__(self, job: Job) -> None:
        self._job, budget, began = job, job.budget, job.budget.used
        deal = Negotiation(job).run(budget.until(NEGOTIATING.share))
        self._round_seconds = (
            NEGOTIATING.exact_slowness * (budget.used - began) / max(deal.passes, 0.1)
        )
        columns, packing = job.problem.packed(deal.tried.distinct())
        taken = np.isin(columns.keys(), deal.last.keys()).astype(np.float64)
        start = Point(taken, prices_on(packing, deal.stamps, deal.prices), np.zeros(0))
        self.priced = Priced(columns, Relaxation(packing, start=start))
        self._stamps, self._prices, self._bound = deal.stamps, deal.prices, math.inf
        self._settle(budget.until(PATHS.settling_share))
        set_aside(job, packing)

    def _settle(self, mark: float) -> None:
        converge(self._job, self.priced.relaxation, mark, NEGOTIATING.steps_per_round, 0.0)

    def tighten(self, mark: float, ahead: int = 0) -> None:
        """Run rounds until the mark, but only if there is time for so many `ahead`."""
        job, budget = self._job, self._job.budget
        if budget.used + ahead * self._round_seconds > mark:
            return
        while budget.before(mark) and not job.finished:
            relaxation, packing = self.priced.relaxation, self.priced.relaxation.packing
            near = NEGOTIATING.smoothing * prices_on(packing, self._stamps, self._prices)
            prices = near + (1 - NEGOTIATING.smoothing) * relaxation.y
            surplus = packing.profit - packing.paid(prices)
            proof = report_prices(job, packing, prices, packing.best_surplus(surplus))
            if proof.bound < self._bound:
                self._stamps, self._prices, self._bound = packing.stamps, prices, proof.bound
            is_settled = job.bound <= relaxation.value() * PATHS.settled
            if is_settled or budget.used + self._round_seconds > mark:
                return
            self.priced = renewed(job, self.priced, proof)
            self._settle(mark)
