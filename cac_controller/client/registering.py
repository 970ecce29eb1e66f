"""Registers the network in a file, and its settings too if the file is an export."""

from msgspec.structs import replace

from cac_controller.client.admission import Client
from cac_controller.client.applying import removed_keys
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.settings import NetworkFile
from cac_controller.model.network import Link, Network
from cac_controller.model.records import Damage, Settings

_NOTED_PARTS = ("links", "hoses", "classes", "quotas", "maintenance")
_NOTED_SETTINGS = ("policy", "price_batches", "schedule", "recovery", "rules")


def register_file(
    client: Client,
    name: str,
    found: NetworkFile,
    reading: Reading,
    now: int,
    *,
    force: bool,
    dry_run: bool,
) -> Damage:
    """Apply a network's file, and add what its user should know to the notes of `reading`."""
    network, run = found
    if over := [window.id for window in network.maintenance if window.end <= now]:
        reading.note(f"skipped {len(over)} maintenance windows that are over: {some(over)}")
    if run and name in client.list_networks():
        _note_replaced(client.get_network(name), replace(run, network=network), reading)
    links = tuple(_as_sent(link, reading) for link in network.links)
    damage = client.apply_network(
        name, replace(network, links=links), force=force, validate_only=dry_run, whole=bool(run)
    )
    if run and not dry_run:
        damage = damage.plus(_restore_settings(client, name, network, run, reading, now))
    return damage


def _note_replaced(present: Settings, new: Settings, reading: Reading) -> None:
    """Note the entries that an export removes, and the settings that it changes."""
    for part in _NOTED_PARTS:
        if gone := removed_keys(present.network, new.network, part):
            reading.note(f"the file removes these {part}: {some(gone)}")
    if changed := [key for key in _NOTED_SETTINGS if getattr(present, key) != getattr(new, key)]:
        reading.note(f"the file changes these settings: {some(changed)}")


def _as_sent(link: Link, reading: Reading) -> Link:
    """Return the link without an id that the reader made up, and without a short outage.

    A made-up id could name another link than it did last time, so the controller chooses one.
    A short outage is reported afterwards, or it would count as permanent.
    """
    link = link.in_state_of(None) if link.down_until else link
    return replace(link, id="") if link.id in reading.guessed_ids else link


def _restore_settings(
    client: Client, name: str, network: Network, run: Settings, reading: Reading, now: int
) -> Damage:
    """Restore an export's settings and short outages.

    Only what differs is sent, since setting the policy again would restart its pricing.
    """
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
            reading.note(f"{link.id} was down, but was expected back by now, so it is taken as up")
    if still := [link.id for link in network.links if link.id in down and not link.down]:
        reading.note(f"{some(still)} stay down until `cac network restore` reports them as up")
    return damage
