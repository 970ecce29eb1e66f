"""What an admin does. A change is previewed first, and the preview has the button to apply it."""

import secrets
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from starlette.datastructures import UploadFile

from cac_controller.client.registering import register_file
from cac_controller.formats.files import read_calls, read_network_file
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_known
from cac_controller.model.errors import AlreadyExists, CacError, FailedPrecondition, InvalidInput
from cac_controller.model.network import Maintenance, port_id
from cac_controller.model.records import Damage
from cac_controller.model.units import format_rate
from cac_controller.web.views.overview import latest_batches
from cac_controller.web.visits import GoTo, Shown, Visit, required
from cac_controller.web.wording import counted, during, typed

BATCHES_LISTED = 8
REJECTIONS_LISTED = 20
SUFFIX_LENGTH = 10
NAME_IN_ID = 200


def admin(visit: Visit) -> Shown:
    """Show the pending calls, the latest batches, the failed links and the maintenance."""
    network = visit.settings.network
    values = {
        "pending": visit.client.get_overview(visit.name).pending if visit.name else 0,
        "batches": latest_batches(visit, BATCHES_LISTED),
        "down": [link for link in network.links if link.down],
        "failed_nodes": [
            failure for failure in network.failures if failure.node and not failure.port
        ],
        "failed_ports": [failure for failure in network.failures if failure.port],
        "windows": [window for window in network.maintenance if window.end > visit.now],
    }
    return Shown("admin.html", values)


def _previewed(
    visit: Visit, what: str, change: Callable[[str, bool], Damage], notes: Collection[str] = ()
) -> Shown:
    """Preview a change, or apply it if the preview's button was pressed.

    `change` takes a preview's token and whether it is a dry run. The button sends back the token.
    If by then the change would harm a call more than was shown, it is previewed again instead.
    """
    token, damage = visit.exactly("apply"), None
    if token:
        try:
            damage = change(token, False)
        except FailedPrecondition as error:
            if error.field != "preview_token":
                raise
    values = {"is_preview": damage is None, "has_changed": bool(token) and damage is None}
    damage = damage or change("", True)
    shown = {"damage": damage, "what": what, "notes": list(notes)}
    return Shown("results/damage.html", values | shown)


@contextmanager
def _uploaded(visit: Visit) -> Iterator[tuple[Path, Reading]]:
    """Save the upload as a temporary file, and yield its path and how to read it.

    Errors from the block give the file's name as its user knows it.
    """
    upload = visit.fields.get("file")
    if not isinstance(upload, UploadFile) or not upload.filename:
        raise InvalidInput("choose one", "File")
    suffix = Path(upload.filename).suffix[1:SUFFIX_LENGTH]
    reading = Reading(
        visit.screen.zone, default_capacity=visit.rate("default_capacity"), has_flags=False
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"upload.{suffix}" if suffix.isalnum() else "upload")
        with path.open("wb") as file:
            shutil.copyfileobj(upload.file, file)
        try:
            yield path, reading
        except CacError as error:
            raise type(error)(
                error.cause, error.field.replace(str(path), upload.filename)
            ) from None


def upload_network(visit: Visit) -> Shown | GoTo:
    """Preview or register the network in an uploaded file."""
    name = required(visit.text("name"), "name")
    with _uploaded(visit) as (path, reading):
        found = read_network_file(path, reading)
    new, exists = found.network, name in visit.networks
    parts = {"node": new.nodes, "link": new.links, "hose": new.hoses, "port": new.ports}
    sizes = ", ".join(counted(len(part), noun) for noun, part in parts.items() if part)

    def change(token: str, dry_run: bool) -> Damage:
        return register_file(
            visit.client,
            name,
            found,
            reading,
            visit.now,
            preview_token=token,
            validate_only=dry_run,
        )

    shown = _previewed(
        visit, f"{'Update' if exists else 'Create'} {name}: {sizes}", change, reading.notes
    )
    return shown if exists or shown.values["is_preview"] else GoTo(visit.url("/map", network=name))


def upload_calls(visit: Visit) -> Shown:
    """Submit the calls in an uploaded file to the open batch."""

    def send(calls: Sequence[Call]) -> tuple[int, int]:
        try:
            return len(calls), visit.client.submit_calls(visit.name, calls)
        except (InvalidInput, AlreadyExists):
            CallRules(visit.resources).checked_all(calls)  # names the fault as the file does
            raise

    with _uploaded(visit) as (path, reading):
        count, batch = read_calls(path, reading, send)
    text = f"Submitted {counted(count, 'call')} to batch {batch}."
    return Shown("results/done.html", {"text": text, "notes": list(reading.notes)})


def commit(visit: Visit) -> Shown:
    """Preview or commit the open batch."""
    limit, is_preview = visit.duration("time_limit"), "apply" not in visit.fields
    if is_preview:
        batch, rejected = visit.client.preview_rejections(visit.name, time_limit=limit)
    else:
        batch, rejected = visit.client.commit_batch(visit.name, time_limit=limit), []
    values = {"batch": batch, "rejected": rejected[:REJECTIONS_LISTED], "is_preview": is_preview}
    return Shown("results/batch.html", values)


def _target(visit: Visit) -> tuple[str, str, str]:
    """Return the link, the node and the port that were chosen. Only a port comes with its node."""
    kind, _, name = required(visit.exactly("where"), "where").partition(" ")
    if kind == "port":
        keys = {port.id: port.key for port in visit.settings.network.ports}
        check_known(name, keys, "port", "Where")
        return "", *keys[name]
    return (name, "", "") if kind == "link" else ("", name, "")


def add_window(visit: Visit) -> Shown:
    """Preview or add a maintenance window."""
    (link, node, port), start = _target(visit), visit.time_ahead("start") or visit.now
    name = port_id(node, port) if port else link or node
    length, left = (
        required(visit.duration("duration"), "duration"),
        visit.rate("capacity_left") or 0,
    )
    id = f"{name[:NAME_IN_ID]} {typed(visit, start)} {secrets.token_hex(3)}"
    is_whole = bool(node) and not port
    window = Maintenance(id, start, start + length, left, link, node, is_whole, port)

    def change(token: str, dry_run: bool) -> Damage:
        return visit.client.set_maintenance(
            visit.name, [window], preview_token=token, validate_only=dry_run
        )

    what = f"Leave {name} {format_rate(left)}, {during(visit, window.start, window.end)}"
    return _previewed(visit, what, change)


def remove_window(visit: Visit) -> GoTo:
    visit.client.set_maintenance(visit.name, remove=[visit.exactly("id")])
    return GoTo(visit.url("/admin"))


def fail(visit: Visit) -> Shown:
    """Preview or report the failure of a link, a port or a node."""
    (link, node, port), expected = _target(visit), visit.duration("expected_back_in")

    def change(token: str, dry_run: bool) -> Damage:
        return visit.client.set_link_state(
            visit.name,
            [link] if link else [],
            nodes=[node] if node and not port else [],
            ports=[(node, port)] if port else [],
            down=True,
            expected_duration=expected,
            preview_token=token,
            validate_only=dry_run,
        )

    name = port_id(node, port) if port else link or f"all links of {node}"
    return _previewed(visit, f"Report {name} as failed", change)


def restore(visit: Visit) -> GoTo:
    """Report a link, a port or a node as up again."""
    node, port = visit.exactly("node"), visit.exactly("port")
    if port:
        visit.client.set_link_state(visit.name, ports=[(node, port)], down=False)
    elif node:
        visit.client.set_link_state(visit.name, nodes=[node], down=False)
    else:
        visit.client.set_link_state(visit.name, [visit.exactly("link")], down=False)
    return GoTo(visit.url("/admin"))
