"""The commands of `cac network` that take a network from a file, or write it to one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from cac_controller.cli import common, times
from cac_controller.cli.common import AsJson, DryRun, Force, NetworkName, connected
from cac_controller.cli.output import print_damage, warn
from cac_controller.formats.reading import Reading, some
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Link, Network
from cac_controller.model.records import Damage, Settings

if TYPE_CHECKING:
    from cac_controller.client import Client

_KEYS = {"links": "id", "hoses": "node", "classes": "name", "quotas": "tenant", "maintenance": "id"}
_RUNNING = ("policy", "price_batches", "schedule", "recovery", "rules")
_ONLY_READ = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".graphml", ".gml", ".xml")

app = common.Commands()


@app.command()
@connected
@common.reads_files
def register(
    client: "Client",
    reading: Reading,
    name: NetworkName,
    file: Annotated[Path, typer.Argument(help="The network, in any known format.")],
    force: Force = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Create or update a network from a file. An export replaces it whole."""
    from cac_controller.formats.files import read_network_file

    (network, run), now = read_network_file(file, reading), times.read_clock()
    if over := [window.id for window in network.maintenance if window.end <= now]:
        reading.note(f"skipped {len(over)} maintenance windows that are over: {some(over)}")
    if run and name in client.list_networks():
        _note_replaced(client.get_network(name), replace(run, network=network), reading)
    common.show_notes(reading)
    links = tuple(_as_sent(link, reading) for link in network.links)
    damage = client.apply_network(
        name, replace(network, links=links), force=force, validate_only=dry_run, whole=bool(run)
    )
    if run and not dry_run:
        damage = damage.plus(_restore(client, name, network, run, now))
    done = (
        f"Registered {name}: {len(network.nodes):,} nodes, {len(network.links):,} links, "
        f"{len(network.hoses):,} hoses."
    )
    print_damage(damage, done, dry_run=dry_run, as_json=as_json)


def _note_replaced(present: Settings, new: Settings, reading: Reading) -> None:
    """Say what an export undoes."""
    for kind, key in _KEYS.items():
        kept = {getattr(entry, key) for entry in getattr(new.network, kind)}
        names = (getattr(entry, key) for entry in getattr(present.network, kind))
        if gone := [name for name in names if name not in kept]:
            reading.note(f"the file removes these {kind}: {some(gone)}")
    if changed := [name for name in _RUNNING if getattr(present, name) != getattr(new, name)]:
        reading.note(f"the file changes these settings: {some(changed)}")


def _as_sent(link: Link, reading: Reading) -> Link:
    """A made-up id could name another link than it did last time. The controller knows better.

    A short outage is reported afterwards, or it would count as one for good.
    """
    link = link.in_state_of(None) if link.down_until else link
    return replace(link, id="") if link.id in reading.guessed_ids else link


def _restore(client: "Client", name: str, network: Network, run: Settings, now: int) -> Damage:
    """Set what differs in how a network is run. Setting the policy would restart its pricing."""
    present, damage = client.get_network(name), Damage()
    if (run.policy, run.price_batches) != (present.policy, present.price_batches):
        client.set_admission_policy(name, run.policy, price_batches=run.price_batches)
    if run.schedule != present.schedule:
        client.set_commit_schedule(name, run.schedule)
    if run.rules != present.rules:
        client.set_tenant_rules(name, run.rules.values(), remove=list(present.rules))
    if run.recovery != present.recovery:
        damage = client.set_recovery(name, enabled=run.recovery)
    down = {link.id for link in present.network.links if link.down}
    for link in (link for link in network.links if link.down_until and link.id not in down):
        if link.down_until > now:
            lasts = link.down_until - now
            lost = client.set_link_state(name, link.id, down=True, expected_duration=lasts)
            damage = damage.plus(lost)
        else:
            warn(f"note: {link.id} was down, but was expected back by now, so it is taken as up")
    if still := [link.id for link in network.links if link.id in down and not link.down]:
        warn(f"note: {some(still)} stay down until `cac network restore` reports them as up")
    return damage


@app.command()
@connected
def export(
    client: "Client",
    name: NetworkName,
    file: Annotated[
        Path | None, typer.Argument(help="YAML, or by its name JSON. Standard output by default.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a network whole, with its policy and schedule, for `register` to read back."""
    from cac_controller.formats.settings import exported
    from cac_controller.formats.text import write_text

    if file and file.suffix.lower() in _ONLY_READ:
        raise InvalidInput(f"an export is YAML or JSON, not {file.suffix}", "FILE")
    as_json = as_json or (file is not None and file.suffix.lower() == ".json")
    text = exported(client.get_network(name), as_json=as_json)
    if file and str(file) != "-":
        write_text(file, text)
    else:
        typer.echo(text.encode(), nl=False)
