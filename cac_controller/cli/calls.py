"""`cac calls`: submit, admit and follow calls."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.call_flags import Described, describes_call, describes_change
from cac_controller.cli.common import AsJson, NetworkName, Tenant, connected
from cac_controller.cli.output import print_json, print_table, progress_bar
from cac_controller.formats.decisions import event_json, record_json, reservation_json
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.errors import AlreadyExists, InvalidInput
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_interval, format_time
from cac_controller.model.units import format_profit, format_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.group("Submit, admit and follow calls on a controller.")
CallId = Annotated[str, typer.Argument(help="The call's id.")]
ClassName = Annotated[str, typer.Option(help="The class whose pools count.")]


def _detail(record: CallRecord) -> str:
    return str(record.rejection or record.reservation or record.call.alternatives[0])


def _print_call(record: CallRecord, as_json: bool) -> None:
    if as_json:
        print_json(record_json(record))
        return
    until = f" until {format_time(record.hold_until)}" if record.state is State.HELD else ""
    print(f"{record.call.id} is {record.state}{until}: {_detail(record)}")


@app.command()
@connected
@common.reads_files
def submit(
    client: "Client",
    reading: Reading,
    network: NetworkName,
    file: Annotated[Path, typer.Argument(help="Calls, in JSON, JSON Lines, YAML or CSV.")],
    as_json: AsJson = False,
) -> None:
    """Add a file's calls to the open batch."""
    from cac_controller.formats.files import read_calls

    rules = CallRules(ResourceMap(client.get_network(network).network))

    def send(calls: Sequence[Call]) -> tuple[int, int]:
        common.show_notes(reading)
        with progress_bar("submitting", len(calls)) as update:
            try:
                batch = client.submit_calls(network, calls, progress=lambda n: update(advance=n))
            except (InvalidInput, AlreadyExists):
                rules.checked_all(calls)  # finds the fault again, and names it as the file does
                raise
        return len(calls), batch

    count, batch = read_calls(file, reading, send)
    if as_json:
        print_json({"submitted": count, "batch": batch})
    else:
        print(f"Submitted {count:,} calls to batch {batch}.")


@app.command("list")
@connected
def list_calls(
    client: "Client",
    network: NetworkName,
    state: Annotated[State | None, typer.Option(help="Only calls in this state.")] = None,
    batch: Annotated[int, typer.Option(help="Only calls of this batch.")] = 0,
    node: Annotated[str, typer.Option(help="Only calls that touch this node.")] = "",
    link: Annotated[str, typer.Option(help="Only calls that use this link.")] = "",
    start: common.Start = None,
    end: common.End = None,
    tenant: Tenant = "",
    limit: Annotated[
        int | None, typer.Option(min=1, help="50 by default; all with --json.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List calls in order of arrival."""
    listing = client.list_calls(
        network, state=state, batch=batch, node=node, link=link, start=start, end=end, tenant=tenant
    )
    if as_json:
        print_json(
            {
                "revision": listing.revision,
                "calls": [record_json(r) for r in islice(listing, limit)],
            }
        )
        return
    print_table(
        ["Call", "State", "Reservation or reason"],
        ((r.call.id, r.state, _detail(r)) for r in islice(listing, limit or 50)),
    )
    if next(listing, None):
        print("... and more; raise --limit, filter, or use --json")


@app.command()
@connected
def show(
    client: "Client", network: NetworkName, id: CallId, tenant: Tenant = "", as_json: AsJson = False
) -> None:
    """Show a call, with what stopped each of its alternatives."""
    record = client.get_call(network, id, tenant=tenant)
    _print_call(record, as_json)
    if not as_json:
        obstacles = record.rejection.obstacles if record.rejection else ()
        verdicts = dict(enumerate(map(str, obstacles)))
        if record.reservation and not verdicts:
            verdicts[record.reservation.alternative] = "chosen"
        rows = (
            (one, format_profit(one.profit), verdicts.get(n, ""))
            for n, one in enumerate(record.call.alternatives)
        )
        print_table(["Alternative", "Profit>", ""], rows)
        if record.reservation and record.reservation.split:
            print()
            legs = (
                (format_interval(leg.start, leg.end), " → ".join(leg.path) or "no path")
                for leg in record.reservation.split
            )
            print_table(["Leg", "Path"], legs)


@app.command()
@connected
@describes_call
def admit(
    client: "Client",
    described: Described,
    network: NetworkName,
    hold: Annotated[
        str | None, typer.Option(help="Only set the capacity aside, for this long.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Decide one call at once."""
    seconds = common.seconds("--hold", hold)
    _print_call(client.admit_call(network, described.call(), hold=seconds), as_json)


@app.command()
@connected
def confirm(
    client: "Client", network: NetworkName, id: CallId, tenant: Tenant = "", as_json: AsJson = False
) -> None:
    """Turn a hold into a reservation."""
    _print_call(client.confirm_call(network, id, tenant=tenant), as_json)


@app.command()
@connected
@describes_change
def modify(
    client: "Client",
    described: Described,
    network: NetworkName,
    whole: Annotated[
        bool, typer.Option("--replace", help="Replace the whole call with the one described.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Change what is named about a call. If that does not fit, the old one stands."""
    if whole:
        _print_call(client.modify_call(network, described.call()), as_json)
        return
    old = client.get_call(network, described.id, tenant=described.tenant)
    call, paths = described.change_of(old)
    _print_call(client.modify_call(network, call, only=paths), as_json)


@app.command()
@connected
def reroute(
    client: "Client",
    network: NetworkName,
    id: CallId,
    avoid_link: Annotated[
        list[str] | None, typer.Option(help="Keep off this link. May be repeated.")
    ] = None,
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Move a call to the shortest path that has room for the rest of its time."""
    record = client.reroute_call(network, id, avoid_links=avoid_link or (), tenant=tenant)
    _print_call(record, as_json)


@app.command()
@connected
def cancel(
    client: "Client", network: NetworkName, id: CallId, tenant: Tenant = "", as_json: AsJson = False
) -> None:
    """Withdraw a call, and free the rest of its time."""
    _print_call(client.cancel_call(network, id, tenant=tenant), as_json)


@app.command()
@connected
def availability(
    client: "Client",
    network: NetworkName,
    source: str,
    destination: str,
    start: common.Start = None,
    end: common.End = None,
    traffic_class: ClassName = "",
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Show the free bandwidth between two nodes over time. The next day by default."""
    steps = client.get_availability(
        network, source, destination, start, end, traffic_class=traffic_class, tenant=tenant
    )
    if as_json:
        print_json({"steps": [{"start": time, "free": free} for time, free in steps]})
    else:
        print_table(
            ["From", "Free>"], ((format_time(time), format_rate(free)) for time, free in steps)
        )


@app.command()
@connected
def earliest(
    client: "Client",
    network: NetworkName,
    source: str,
    destination: str,
    bandwidth: Annotated[str, typer.Option(help="Such as 400M.")],
    duration: Annotated[str, typer.Option(help="Such as 90m.")],
    start: common.Start = None,
    traffic_class: ClassName = "",
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Find the earliest start at which a request fits. Books nothing."""
    alternative = Alternative.of(source, destination, bandwidth, start, duration)
    found = client.find_earliest_start(
        network, alternative, traffic_class=traffic_class, tenant=tenant
    )
    if as_json:
        print_json({"reservation": found and reservation_json(found)})
    else:
        print(found or "It never fits.")


@app.command()
@connected
def watch(
    client: "Client",
    network: NetworkName,
    after: Annotated[
        int | None, typer.Option(help="The last revision already seen. The present one by default.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object an event.")
    ] = False,
) -> None:
    """Print every change as it happens."""
    for revision in client.watch_events(
        network, client.revision(network) if after is None else after
    ):
        for event in revision.events:
            if as_json:
                print_json(
                    {"revision": revision.number, "time": revision.time, "actor": revision.actor}
                    | event_json(event)
                )
                continue
            subject = f"{event.record.call.id}: {_detail(event.record)}" if event.record else ""
            subject = f"{event.batch.id} is {event.batch.state}" if event.batch else subject
            print(
                revision.number,
                format_time(revision.time),
                revision.actor,
                event.kind,
                subject,
                flush=True,
            )
