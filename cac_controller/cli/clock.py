"""`cac clock`: see the controller's time, and settle it after its system clock has jumped."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common, times
from cac_controller.cli.output import print_damage, print_json, print_table
from cac_controller.model.times import format_time

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.group("See the controller's time, and settle it after a jump of its clock.")

TrueTime = Annotated[
    str,
    typer.Option(
        "--time",
        help="The true time, which the controller's system clock must be within a day of. "
        "By default it is this machine's.",
    ),
]


@app.command()
@common.connected
@times.prints_times
def show(client: "Client", as_json: common.AsJson = False) -> None:
    """Show the controller's time, and what is wrong with it."""
    status = client.get_clock()
    if as_json:
        print_json(status)
        return
    print(f"The controller's time is {format_time(status.time)}.")
    if status.jumped:
        print(f"Its system clock has jumped to {format_time(status.system_time)}.")
        print("Correct that clock. If it is right, run `cac clock confirm`.")
    if status.networks_ahead:
        rows = ((each.network, format_time(each.time)) for each in status.networks_ahead)
        print_table(["Network ahead", "Its time"], rows)
        print("If the controller's time is right, run `cac clock set-back`.")


@app.command()
@common.connected
@times.takes_times
def confirm(client: "Client", clock: times.Clock, time: TrueTime = "now") -> None:
    """Believe a jump of the system clock. Every reservation that it passes ends for good."""
    client.confirm_clock(clock.start("--time", time) or 0)
    print(f"Confirmed. The controller's time is {format_time(client.get_clock().time)}.")


@app.command()
@common.connected
@times.takes_times
def set_back(
    client: "Client", clock: times.Clock, time: TrueTime = "now", as_json: common.AsJson = False
) -> None:
    """Set back the networks that are ahead of the clock. What has ended stays ended."""
    networks = client.set_time_back(clock.start("--time", time) or 0)
    if as_json:
        print_json(networks)
        return
    for each in networks:
        done = f"Set {each.network} back from {format_time(each.time)}."
        print_damage(each.damage, done, dry_run=False, as_json=False)
    if not networks:
        print("No network is ahead of the clock.")
