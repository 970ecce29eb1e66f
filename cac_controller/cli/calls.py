"""`cac calls`: submit, admit and follow calls."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common, hints
from cac_controller.cli.call_flags import CallFlags, describes_call, describes_change
from cac_controller.cli.common import AsJson, NetworkName, Tenant, connected
from cac_controller.cli.output import print_json, print_table, progress_bar, warn
from cac_controller.cli.records import Printer
from cac_controller.cli.times import Clock, prints_times, takes_times
from cac_controller.formats.decisions import event_json, record_json
from cac_controller.formats.fields import parse_map
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_known
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import AlreadyExists, InvalidInput
from cac_controller.model.lifecycle import State
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_time

if TYPE_CHECKING:
    from cac_controller.client import Client

LISTED = 50

app = common.group("Submit, admit and follow calls on a controller.")
CallId = Annotated[str, typer.Argument(help="The call's id.")]


@app.command()
@connected
@common.reads_files
def submit(
    client: "Client",
    reading: Reading,
    network: NetworkName,
    file: Annotated[
        Path, typer.Argument(help="Calls, in JSON, JSON Lines, YAML, CSV or a workbook.")
    ],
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
@takes_times
def list_calls(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    state: Annotated[State | None, typer.Option(help="Only calls in this state.")] = None,
    batch: Annotated[int, typer.Option(help="Only calls of this batch.")] = 0,
    node: Annotated[str, typer.Option(help="Only calls that touch this node.")] = "",
    port: Annotated[str, typer.Option(help="Only calls on this port of the --node.")] = "",
    link: Annotated[str, typer.Option(help="Only calls that use this link.")] = "",
    label: Annotated[
        list[str] | None, typer.Option(help="Only calls with this KEY=VALUE. May be repeated.")
    ] = None,
    start: common.Start = None,
    end: common.End = None,
    tenant: Tenant = "",
    limit: Annotated[
        int | None, typer.Option(min=1, help="50 by default; all with --json.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List calls in order of arrival."""
    first, last = clock.start("--start", start), clock.end("--end", end)
    listing = client.list_calls(
        network,
        state=state,
        batch=batch,
        node=node,
        link=link,
        start=first,
        end=last,
        tenant=tenant,
        labels=dict(common.parsed("--label", label, parse_map) or ()),
        port=port,
    )
    records = list(islice(listing, limit if as_json else limit or LISTED))
    if not records and (node or link):
        _note_unknown(client, network, node, port, link)
    if as_json:
        print_json({"revision": listing.revision, "calls": [record_json(r) for r in records]})
        return
    printer = Printer(client, network)
    print_table(
        ["Call", "Tenant", "State", "Reservation or reason"],
        ((r.call.id, r.call.tenant, r.state, printer.detail(r)) for r in records),
    )
    if next(listing, None):
        print("... and more; raise --limit, filter, or use --json")


def _note_unknown(client: "Client", network: str, node: str, port: str, link: str) -> None:
    """Warn of a node, port or link that the network lacks. Calls may remain, so it is no error."""
    resources = ResourceMap(client.get_network(network).network)
    try:
        if node:
            check_known(node, resources.nodes, "node", "--node")
        if port:
            names = [name for at, name in resources.ports if at == node]
            check_known(port, names, "port", "--port")
        if link:
            check_known(link, resources.links, "link", "--link")
    except InvalidInput as error:
        warn(f"note: {error}")


@app.command()
@connected
@prints_times
def show(
    client: "Client", network: NetworkName, id: CallId, tenant: Tenant = "", as_json: AsJson = False
) -> None:
    """Show all about a call, with what stopped each of its alternatives."""
    with hints.for_call(client, network, id, tenant):
        record = client.get_call(network, id, tenant=tenant)
    Printer(client, network).print_whole(record, as_json)


@app.command()
@connected
@describes_call
@takes_times
def admit(
    client: "Client",
    flags: CallFlags,
    clock: Clock,
    network: NetworkName,
    hold: Annotated[
        str | None, typer.Option(help="Only set the capacity aside, for this long.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if it is rejected. If not, it is booked.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Decide one call at once."""
    seconds = common.seconds("--hold", hold)
    record = client.admit_call(network, flags.new_call(clock), hold=seconds)
    Printer(client, network).print_line(record, as_json)
    is_unknown = record.state not in list(State)  # a newer controller's, so maybe not booked
    if check and (record.state is State.REJECTED or is_unknown):
        raise typer.Exit(1)


@app.command()
@connected
@prints_times
def confirm(
    client: "Client", network: NetworkName, id: CallId, tenant: Tenant = "", as_json: AsJson = False
) -> None:
    """Turn a hold into a reservation."""
    with hints.for_call(client, network, id, tenant):
        record = client.confirm_call(network, id, tenant=tenant)
    Printer(client, network).print_line(record, as_json)


@app.command()
@connected
@describes_change
@takes_times
def modify(
    client: "Client",
    flags: CallFlags,
    clock: Clock,
    network: NetworkName,
    whole: Annotated[
        bool, typer.Option("--replace", help="Replace the whole call with the one described.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Change what is named about a call. If that does not fit, the old one stands."""
    printer = Printer(client, network)
    with hints.for_call(client, network, flags.id, flags.tenant), printer.naming_links():
        if whole:
            record = client.modify_call(network, flags.new_call(clock))
        else:
            old = client.get_call(network, flags.id, tenant=flags.tenant)
            call, paths = flags.change_of(old, clock)
            record = client.modify_call(network, call, only=paths)
    printer.print_line(record, as_json)


@app.command()
@connected
@prints_times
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
    """Move a call to the path with the least metric that has room for the rest of its time."""
    printer = Printer(client, network)
    with hints.for_call(client, network, id, tenant), printer.naming_links():
        record = client.reroute_call(network, id, avoid_links=avoid_link or (), tenant=tenant)
    printer.print_line(record, as_json)


@app.command()
@connected
@takes_times
def cancel(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    id: CallId,
    occurrence: Annotated[
        str | None, typer.Option(help="Only the occurrence of a series that starts at this time.")
    ] = None,
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Withdraw a call, and free the rest of its time."""
    start = clock.start("--occurrence", occurrence)
    with hints.for_call(client, network, id, tenant):
        record = client.cancel_call(network, id, tenant=tenant, occurrence=start)
    Printer(client, network).print_line(record, as_json)


@app.command()
@connected
@prints_times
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
    printer = Printer(client, network)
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
            if event.settings:
                printer.labels = DisplayNames(event.settings.network)
            record = event.record
            subject = f"{record.call.id}: {printer.detail(record)}" if record else ""
            subject = f"{event.batch.id} is {event.batch.state}" if event.batch else subject
            print(
                revision.number,
                format_time(revision.time),
                revision.actor,
                event.kind,
                subject,
                flush=True,
            )
