"""Single admissions under each policy, through a real controller, beside the batch solver."""

import tempfile
from pathlib import Path

from benchmarks.running import print_head, print_row
from benchmarks.workload import generate
from cac_controller import solve
from tests.support.builders import values_of
from tests.support.service import Process

INPUTS = ["hose 5000", "hose 5000 --load 0.8", "hose 5000 --load 4", "tree 3000", "mesh 3000"]


def main():
    print_head(
        "Profit ÷ the batch's upper bound",
        "input",
        "first come",
        "congestion pricing",
        "one batch, 3 s",
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        Process(f"{folder}/cac.db", Path(folder, "log")) as server,
        server.client() as client,
    ):
        for name in INPUTS:
            network, calls = values_of(generate(name))
            batch, profits = solve(network, calls, time_limit=3), []
            for policy in ("first-come", "congestion-pricing"):
                client.apply_network(own := f"{name} {policy}", network)
                client.set_admission_policy(own, policy)
                booked = [client.admit_call(own, call).reservation for call in calls]
                profits.append(sum(reservation.profit for reservation in booked if reservation))
            print_row(
                f"`{name}`",
                *(f"{profit / batch.upper_bound:.3f}" for profit in (*profits, batch.profit)),
            )


if __name__ == "__main__":
    main()
