"""What an admin does. A change is previewed first, and the preview has the button to apply it."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from starlette.datastructures import UploadFile

from cac_controller.client.registering import register_file
from cac_controller.formats.files import read_calls, read_network_file
from cac_controller.formats.reading import Reading
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.errors import AlreadyExists, CacError, InvalidInput
from cac_controller.model.network import Maintenance
from cac_controller.model.records import Damage
from cac_controller.web.views.overview import latest_batches
from cac_controller.web.visits import GoTo, Shown, Visit, required
from cac_controller.web.wording import counted, typed

BATCHES_LISTED = 8
REJECTIONS_LISTED = 20
SUFFIX_LENGTH = 10


def admin(visit: Visit) -> Shown:
    network = visit.settings.network
    values = {
        "pending": visit.client.get_overview(visit.name).pending if visit.name else 0,
        "batches": latest_batches(visit, BATCHES_LISTED),
        "down": [link for link in network.links if link.down],
        "windows": [window for window in network.maintenance if window.end > visit.now],
    }
    return Shown("admin.html", values)


def _is_preview(visit: Visit) -> bool:
    return visit.text("step") not in ("apply", "force")


def _is_forced(visit: Visit) -> bool:
    """Only a change whose preview showed damage may do any."""
    return visit.text("step") == "force"


def _outcome(visit: Visit, damage: Damage, what: str, **more: Any) -> Shown:
    values = {"damage": damage, "what": what, "is_preview": _is_preview(visit)}
    return Shown("results/damage.html", values | more)


@contextmanager
def _uploaded(visit: Visit) -> Iterator[tuple[Path, Reading]]:
    """Lend the file under a name of ours. Errors give the name that its user knows."""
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
    name, is_preview = required(visit.text("name"), "name"), _is_preview(visit)
    with _uploaded(visit) as (path, reading):
        found = read_network_file(path, reading)
    mode = {"force": _is_forced(visit), "dry_run": is_preview}
    damage = register_file(visit.client, name, found, reading, visit.now, **mode)
    if not is_preview and name != visit.exactly("network"):
        return GoTo(visit.url("/map", network=name))
    parts = {"node": found.network.nodes, "link": found.network.links, "hose": found.network.hoses}
    sizes = ", ".join(counted(len(part), noun) for noun, part in parts.items())
    verb = "Update" if name in visit.networks else "Create"
    return _outcome(visit, damage, f"{verb} {name}: {sizes}", notes=list(reading.notes))


def upload_calls(visit: Visit) -> Shown:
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
    limit, is_preview = visit.duration("time_limit"), _is_preview(visit)
    if is_preview:
        batch, rejected = visit.client.preview_rejections(visit.name, time_limit=limit)
    else:
        batch, rejected = visit.client.commit_batch(visit.name, time_limit=limit), []
    values = {"batch": batch, "rejected": rejected[:REJECTIONS_LISTED], "is_preview": is_preview}
    return Shown("results/batch.html", values)


def _target(visit: Visit) -> tuple[str, str]:
    """Return the link or the node that was chosen, and the other empty."""
    kind, _, name = required(visit.exactly("where"), "where").partition(" ")
    return (name, "") if kind == "link" else ("", name)


def add_window(visit: Visit) -> Shown:
    (link, node), start = _target(visit), max(visit.time("start") or 0, visit.now)
    end, left = (
        start + required(visit.duration("duration"), "duration"),
        visit.rate("capacity_left"),
    )
    id = f"{(link or node)[:200]} {typed(visit, start)}"
    window = Maintenance(id, start, end, left or 0, link, node, whole_node=bool(node))
    damage = visit.client.set_maintenance(
        visit.name, [window], force=_is_forced(visit), validate_only=_is_preview(visit)
    )
    return _outcome(visit, damage, f"Maintain {link or node}")


def remove_window(visit: Visit) -> GoTo:
    visit.client.set_maintenance(visit.name, remove=[visit.exactly("id")])
    return GoTo(visit.url("/admin"))


def fail(visit: Visit) -> Shown:
    link, node = _target(visit)
    damage = visit.client.set_link_state(
        visit.name,
        [link] if link else [],
        nodes=[node] if node else [],
        down=True,
        expected_duration=visit.duration("expected_back_in"),
        validate_only=_is_preview(visit),
    )
    return _outcome(visit, damage, f"Report {link or f'all links of {node}'} as failed")


def restore(visit: Visit) -> GoTo:
    visit.client.set_link_state(visit.name, [visit.exactly("link")], down=False)
    return GoTo(visit.url("/admin"))
