"""Registers the network in a file, and its settings too if the file is an export."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypedDict, Unpack

from msgspec.structs import replace

from cac_controller.client.blocking import Client
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.settings import NetworkFile
from cac_controller.model.network import Failure, Link, Network
from cac_controller.model.records import Damage, Settings

_NOTED_PARTS = {
    "links": "id",
    "ports": "id",
    "hoses": "node",
    "classes": "name",
    "quotas": "tenant",
    "maintenance": "id",
}
"""The lists in a `Network` whose removals are noted, each with the field that names an entry."""

_NOTED_SETTINGS = ("policy", "price_batches", "schedule", "recovery", "rules")


class ChangeMode(TypedDict, total=False):
    """The keywords that say how the client makes a change."""

    force: bool
    allow_moves: bool
    preview_token: str
    validate_only: bool


def register_file(
    client: Client,
    name: str,
    found: NetworkFile,
    reading: Reading,
    now: int,
    **mode: Unpack[ChangeMode],
) -> Damage:
    """Apply a network's file, and add what its user should know to the notes of `reading`."""
    network, run = found
    if over := [window.id for window in network.maintenance if window.end <= now]:
        reading.note(f"skipped {len(over)} maintenance windows that are over: {some(over)}")
    if run and name in client.list_networks():
        _note_replaced(client.get_network(name), replace(run, network=network), reading)
    failures = tuple(each for each in network.failures if not 0 < each.until <= now)
    if back := [each.name for each in network.failures if 0 < each.until <= now]:
        reading.note(f"{some(back)} was down, but was expected back by now, so it is taken as up")
    _note_idle_failures(network, reading)
    sent = replace(network, links=_as_sent(network.links, reading, now), failures=failures)
    damage = client.apply_network(name, sent, whole=bool(run), **mode)
    if run and not mode.get("validate_only"):
        damage = damage.plus(_restore_settings(client, name, network, run, reading))
    return damage


def _note_replaced(present: Settings, new: Settings, reading: Reading) -> None:
    """Note the entries that an export removes, and the settings that it changes."""
    for part, key in _NOTED_PARTS.items():
        kept = {getattr(entry, key) for entry in getattr(new.network, part)}
        names = (getattr(entry, key) for entry in getattr(present.network, part))
        if gone := [name for name in names if name not in kept]:
            reading.note(f"the file removes these {part}: {some(gone)}")
    if changed := [key for key in _NOTED_SETTINGS if getattr(present, key) != getattr(new, key)]:
        reading.note(f"the file changes these settings: {some(changed)}")


def _note_idle_failures(network: Network, reading: Reading) -> None:
    """Note the failures that count for nothing, since the file has none of their links as down."""
    down = {link.id for link in network.links if link.down}
    covered = defaultdict(set)
    for link in network.links:
        for target in ((link.id, "", ""), ("", link.a, ""), ("", link.b, "")):
            covered[target].add(link.id)

    def is_idle(failure: Failure) -> bool:
        if failure.port:
            return (failure.node, failure.port) not in ports
        if links := covered[failure.target].difference(failure.exempt_links):
            return links.isdisjoint(down)
        return failure.node not in nodes

    nodes, ports = set(network.nodes), {port.key for port in network.ports}
    if idle := [each.name for each in network.failures if is_idle(each)]:
        reading.note(f"the failures of {some(idle)} take no link down; mark theirs with down: true")


def _as_sent(links: Iterable[Link], reading: Reading, now: int) -> tuple[Link, ...]:
    """Return the links without ids that the reader made up, and up if they were due back.

    A made-up id could name another link than it did last time, so the controller chooses one.
    """
    named = (replace(link, id="") if link.id in reading.guessed_ids else link for link in links)
    return tuple(link.as_up() if 0 < link.down_until <= now else link for link in named)


def _restore_settings(
    client: Client, name: str, network: Network, run: Settings, reading: Reading
) -> Damage:
    """Restore how an export's network is run.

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
    still = [link.id for link in network.links if link.id in down and not link.down]
    stated = {failure.target for failure in network.failures}
    still += [one.name for one in present.network.failures if one.port and one.target not in stated]
    if still:
        reading.note(f"{some(still)} stay down until `cac network restore` reports them as up")
    return damage
