"""`cac demo`: a real controller decides an invented day on a small hose network."""

import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from cac_controller.cli.output import print_outcomes, print_summary
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.network import Hose

HOUR = 3600
SITES = {"zurich": 20, "geneva": 20, "basel": 10, "bern": 10, "lausanne": 10, "lugano": 5}
KINDS = {  # Mbit/s, hours, usual hour of the day, profit for each Gbit/s and hour
    "backup": ((2000, 5000), (2, 5), 3, 4),
    "video": ((100, 800), (1, 2), 12, 30),
    "dataset": ((1000, 4000), (2, 6), 13, 7),
    "broadcast": ((1000, 3000), (2, 3), 18, 20),
}
SHOWN_METRICS = ("cac_calls_accepted", "cac_profit_", "cac_last_batch_gap", 'reason="outbid"')


def invented_day(midnight: int, count: int = 160) -> Iterator[Call]:
    """Yield a day's calls. Some would also take a later hour or half the rate, for less profit."""
    rng = random.Random(1)
    for number in range(1, count + 1):
        kind = rng.choice(list(KINDS))
        rates, hours, usual, worth = KINDS[kind]
        source, destination = rng.sample(list(SITES), 2)
        rate, length = rng.randrange(*rates, 100) * 10**6, rng.randint(*hours) * HOUR
        start = midnight + max(0, round(rng.gauss(usual, 2))) * HOUR
        profit = max(2, round(rate / 1e9 * length / HOUR * worth * rng.uniform(0.7, 1.3)))
        alternatives = [
            (rate, start, profit),
            (rate, start + 2 * HOUR, 0.8 * profit),
            (rate // 2, start, 0.5 * profit),
        ]
        chosen = alternatives[: rng.randint(1, 3)]
        yield Call(
            f"{kind}-{number}",
            tuple(Alternative(source, destination, r, s, length, round(p)) for r, s, p in chosen),
        )


def demo(
    web: Annotated[
        bool, typer.Option("--web", help="Keep a backbone running, and serve its console.")
    ] = False,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="With --web: where the console listens.")
    ] = "127.0.0.1:8080",
) -> None:
    """Start a controller, take a small network and a day's calls through gRPC, and stop."""
    if web:
        from cac_controller.cli.web import web_demo

        web_demo(listen)
    else:
        _decide_a_day()


def _decide_a_day() -> None:
    from urllib.request import ProxyHandler, build_opener

    from cac_controller.client import Client
    from cac_controller.server.serve import in_background
    from cac_controller.server.settings import ServerSettings

    with tempfile.TemporaryDirectory() as folder:
        places = {
            "listen": "127.0.0.1:0",
            "metrics_listen": "127.0.0.1:0",
            "database": str(Path(folder, "demo.db")),
        }
        with (
            in_background(ServerSettings.model_construct(None, **places)) as server,
            Client(server.address) as client,
        ):
            print(f"A controller is listening on {server.address}.")
            client.set_hose_limits(
                "demo", [Hose.of(site, f"{rate}G", f"{rate}G") for site, rate in SITES.items()]
            )
            calls = list(invented_day((int(time.time()) // 86_400 + 2) * 86_400))
            client.submit_calls("demo", calls)
            print(
                f"Registered {len(SITES)} sites and submitted {len(calls)} calls. Committing ...\n"
            )
            batch = client.commit_batch("demo", time_limit=5)
            outcomes = [
                o for r in client.list_calls("demo") for o in (r.reservation, r.rejection) if o
            ]
            labels = DisplayNames(client.get_network("demo").network)
            print_outcomes(
                calls, outcomes, labels, "`cac calls list` pages through a real controller's"
            )
            print()
            print_summary(batch.summary)
            with build_opener(ProxyHandler({})).open(
                f"http://{server.metrics_address}/metrics"
            ) as page:
                lines = [line for line in page.read().decode().splitlines() if line[0] != "#"]
            print(
                "\nFrom /metrics:",
                *(line for line in lines if any(name in line for name in SHOWN_METRICS)),
                sep="\n  ",
            )
    print(
        "\nThe controller has stopped. Next: `cac demo --web`, `cac solve --help` or `cac serve`."
    )
