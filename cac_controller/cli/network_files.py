"""The commands of `cac network` that take a network from a file, or write it to one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common, times
from cac_controller.cli.change_flags import ChangeFlags, changes_network
from cac_controller.cli.common import AsJson, NetworkName, connected
from cac_controller.formats.reading import Reading
from cac_controller.model.errors import InvalidInput

if TYPE_CHECKING:
    from cac_controller.client import Client

_ONLY_READ = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".graphml", ".gml", ".xml")

app = common.Commands()


@app.command()
@connected
@common.reads_files
@changes_network
def register(
    client: "Client",
    flags: ChangeFlags,
    reading: Reading,
    name: NetworkName,
    file: Annotated[Path, typer.Argument(help="The network, in any known format.")],
) -> None:
    """Create or update a network from a file. An export replaces it whole."""
    from cac_controller.client.registering import register_file
    from cac_controller.formats.files import read_network_file

    found, now = read_network_file(file, reading), times.read_clock()
    common.show_notes(reading)  # before applying, which may take long or be refused
    damage = register_file(client, name, found, reading, now, **flags.mode)
    common.show_notes(reading)
    network = found.network
    ports = f", {len(network.ports):,} ports" if network.ports else ""
    done = (
        f"Registered {name}: {len(network.nodes):,} nodes, {len(network.links):,} links, "
        f"{len(network.hoses):,} hoses{ports}."
    )
    flags.report(damage, done)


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
