"""`cac network`: describe networks to a controller."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common, network_edits, network_files, ports, tenants
from cac_controller.cli.common import AsJson, NetworkName, connected
from cac_controller.cli.network_tables import MOST_ROWS, Table, tables_of
from cac_controller.cli.output import ROWS, print_damage, print_json, print_table
from cac_controller.cli.times import Clock, prints_times, takes_times
from cac_controller.formats.decisions import settings_json
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.records import Damage, Policy
from cac_controller.model.schedule import Schedule
from cac_controller.model.times import format_time
from cac_controller.model.units import format_duration, format_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.group("Describe networks to a controller.")
app.add_typer(network_files.app)
app.add_typer(network_edits.app)
app.add_typer(ports.app)
app.add_typer(tenants.app)


@app.command("list")
@connected
def list_networks(client: "Client", as_json: AsJson = False) -> None:
    """List the networks."""
    names = client.list_networks()
    if as_json:
        print_json({"networks": names})
        return
    networks = [client.get_network(name).network for name in names]
    has_ports = any(network.ports for network in networks)
    rows = (
        (name, len(n.nodes), len(n.links), len(n.hoses), *[len(n.ports)] * has_ports)
        for name, n in zip(names, networks, strict=True)
    )
    print_table(["Network", "Nodes>", "Links>", "Hoses>", *["Ports>"] * has_ports], rows)


@app.command()
@connected
@prints_times
def show(client: "Client", name: NetworkName, as_json: AsJson = False) -> None:
    """Show a network."""
    settings = client.get_network(name)
    if as_json:
        print_json(settings_json(settings))
        return
    network, schedule = settings.network, settings.schedule
    triggers = [
        schedule.every and f"every {format_duration(schedule.every)}",
        schedule.at_pending and f"at {schedule.at_pending:,} pending",
        schedule.daily_at and f"daily at {schedule.daily_at} {schedule.time_zone}",
    ]
    print(
        f"{name}: {settings.policy}; commits "
        f"{', '.join(str(each) for each in triggers if each) or 'on request'}; "
        f"{'batches are priced; ' * settings.price_batches}"
        f"recovery {'on' if settings.recovery else 'off'}"
    )
    rules = Table(tenants.COLUMNS, list(map(tenants.row_of, settings.rules.values())))
    for columns, rows in (*tables_of(network), rules):
        if rows:
            print()
            print_table(columns, rows[:MOST_ROWS])
            if len(rows) > MOST_ROWS:
                print(f"... and {len(rows) - MOST_ROWS:,} more; --json lists them all")
    if len(network.ports) > MOST_ROWS:
        print(f"\n`cac network ports` lists the {len(network.ports):,} ports.")


@app.command()
@connected
def delete(
    client: "Client",
    name: NetworkName,
    force: Annotated[
        bool, typer.Option("--force", help="Even if it has pending or reserved calls.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Delete a network with its calls, batches and events."""
    client.delete_network(name, force=force)
    print_damage(Damage(), f"Deleted {name}.", dry_run=False, as_json=as_json)


@app.command()
@connected
def policy(
    client: "Client",
    name: NetworkName,
    policy: Policy,
    price_batches: Annotated[
        bool, typer.Option("--price-batches", help="Have commits charge the congestion price too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Choose how single calls are admitted."""
    client.set_admission_policy(name, policy, price_batches=price_batches)
    print_damage(Damage(), "Done.", dry_run=False, as_json=as_json)


class Switch(StrEnum):
    ON = "on"
    OFF = "off"


@app.command()
@connected
def recovery(client: "Client", name: NetworkName, state: Switch, as_json: AsJson = False) -> None:
    """Choose whether displaced calls get their room back when it returns."""
    damage = client.set_recovery(name, enabled=state is Switch.ON)
    print_damage(damage, "Done.", dry_run=False, as_json=as_json)


@app.command()
@connected
def schedule(
    client: "Client",
    name: NetworkName,
    every: Annotated[str | None, typer.Option(help="Commit at this interval, such as 5m.")] = None,
    at_pending: Annotated[int, typer.Option(help="Commit when this many calls wait.")] = 0,
    daily_at: Annotated[
        str, typer.Option(help="Commit each day at this local time, such as 17:00.")
    ] = "",
    timezone: Annotated[
        str, typer.Option(help="The zone of --daily-at, such as Europe/Zurich.")
    ] = "",
    time_limit: common.TimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Commit automatically. With no trigger, stop doing so."""
    interval = math.ceil(common.seconds("--every", every) or 0)
    client.set_commit_schedule(
        name,
        Schedule(
            interval, at_pending, daily_at, timezone, common.seconds("--time-limit", time_limit)
        ),
    )
    print_damage(Damage(), "Done.", dry_run=False, as_json=as_json)


@app.command()
@connected
@takes_times
def resources(
    client: "Client",
    clock: Clock,
    name: NetworkName,
    resource: Annotated[
        str, typer.Argument(help='One resource\'s timeline, such as "ingress zrh" or "zrh -> gva".')
    ] = "",
    start: common.Start = None,
    end: common.End = None,
    as_json: AsJson = False,
) -> None:
    """Show the fullest resources, or what is booked on one over time. The next day by default."""
    first, last = clock.start("--start", start), clock.end("--end", end)
    lines = list(client.list_resources(name, first, last, resource=resource))
    if as_json:
        print_json({"resources": lines})
    elif resource:
        steps = (
            (format_time(time), format_rate(booked), format_rate(free))
            for time, booked, free in lines[0].steps
        )
        print_table(["From", "Booked>", "Free>"], steps)
    else:
        labels = DisplayNames(client.get_network(name).network)
        peaks = [(line, *min(line.steps, key=lambda step: step[2])) for line in lines]
        peaks.sort(key=lambda peak: peak[3] / max(peak[0].capacity, 1))
        rows = (
            (labels.of(line.name), format_rate(line.capacity), format_rate(free), format_time(time))
            for line, time, _, free in peaks[:ROWS]
        )
        print_table(["Resource", "Capacity>", "Least free>", "From"], rows)
