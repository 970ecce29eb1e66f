"""The edits of a network's links: a registration of all, and an operator's change of some."""

from collections.abc import Collection, Mapping, Sequence

from msgspec.structs import replace

from cac_controller.control.networks.planning.dormant import (
    without_absent_nodes,
    without_departed_nodes,
    without_dormant_links,
    without_links,
)
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.networks.planning.link_matching import kept_id, matching_links
from cac_controller.control.networks.planning.link_settings import (
    as_masked,
    as_registered,
    as_returned,
    as_set,
)
from cac_controller.control.networks.planning.ports import with_ports_registered
from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_unique, each
from cac_controller.model.errors import FailedPrecondition, InvalidInput, shown
from cac_controller.model.failures import under_failures
from cac_controller.model.network import Failure, Link, Network, Port, with_ids
from cac_controller.model.network_rules import check_link
from cac_controller.model.renaming import Renaming


def with_inventory(
    links: Sequence[Link], ports: Sequence[Port] = (), *, reset: bool = False
) -> NetworkEdit:
    """Return the edit that replaces all of a network's links, and all its ports if any are given.

    Those that are left out become dormant. With `reset` they do not, and no setting is kept that
    the new ones do not state.
    """

    def edit(old: CurrentNetwork) -> Network:
        network = without_absent_nodes(old.network) if reset else old.network
        network = registered(network, links, reset=reset)
        if ports:
            network = with_ports_registered(network, ports, reset=reset)
        return with_marked_links_failed(
            without_absent_nodes(network) if reset else network, old.now
        )

    return edit


def registered(old: Network, links: Sequence[Link], *, reset: bool = False) -> Network:
    """Return a network with new links, each with the outages and settings of the one it replaces.

    Their `down` is still as it was given.
    """
    old = without_dormant_links(old) if reset else old
    was = matching_links(old, links, merge=False)
    named = _named(links, was, ())
    new = [as_registered(link, was.get(n), reset=reset) for n, link in enumerate(named)]
    network = _replaced(old, new, was, ())
    return without_dormant_links(network) if reset else network


def with_some_links(
    links: Sequence[Link], removed: Sequence[str], mask: Collection[str] = ()
) -> NetworkEdit:
    """Return the edit that adds or replaces some links, and removes others by id.

    With a `mask`, only those fields of the links are set.
    """

    def edit(old: CurrentNetwork) -> Network:
        if not links and not removed:
            raise InvalidInput("give links or remove_ids", "links")
        check_count(removed, "remove_ids", limits.LINKS_OR_HOSES)
        known = {link.id for link in old.network.links + old.network.dormant.links}
        each("remove_ids", removed, lambda id: check_known(id, known, "link", ""))
        check_unique("links", "id", [link.id or n for n, link in enumerate(links)])
        kept = without_links(old.network, set(removed))
        network = _with_fields_set(kept, links, mask) if mask else _with_links_set(kept, links)
        return with_marked_links_failed(without_departed_nodes(old.network, network), old.now)

    return edit


def _with_fields_set(old: Network, links: Sequence[Link], mask: Collection[str]) -> Network:
    """Return a network with the masked fields of some links set."""
    present = {link.id: link for link in old.links}

    def masked(link: Link) -> Link:
        check_known(link.id, present, "link", "id")
        check_link(new := as_masked(link, present[link.id], mask))
        return new

    changed = {link.id: link for link in each("links", links, masked)}
    return replace(old, links=tuple((present | changed).values()))


def _with_links_set(old: Network, links: Sequence[Link]) -> Network:
    """Return a network with some links added or replaced."""
    each("links", links, lambda link: check_link(replace(link, id=link.id or "-")))
    was = matching_links(old, links, merge=True)
    others = {link.id for link in old.links} - {link.id for link in was.values()}
    dormant = {link.id for link in old.dormant.links}
    new = [
        as_returned(link, was[n]) if n in was and was[n].id in dormant else as_set(link, was.get(n))
        for n, link in enumerate(_named(links, was, others))
    ]
    network = _replaced(old, new, was, others)
    in_place = {before.id: new[n] for n, before in was.items() if before.id not in dormant}
    added = [link for n, link in enumerate(new) if n not in was or was[n].id in dormant]
    return replace(network, links=(*(in_place.get(link.id, link) for link in old.links), *added))


def _named(
    links: Sequence[Link], was: Mapping[int, Link], others: Collection[str]
) -> tuple[Link, ...]:
    """Give each link without an id the one that it had, or else a new one."""
    named = (k if k.id else replace(k, id=kept_id(k, was.get(n))) for n, k in enumerate(links))
    return with_ids(named, [*(link.id for link in was.values()), *others])


def _replaced(
    old: Network, new: Sequence[Link], was: Mapping[int, Link], others: Collection[str]
) -> Network:
    """Return a network with `new` links, whose outages and calls follow them to their new ids.

    `was` has the old link that each one replaces. The ids of `others` stay in use, and all further
    old links are dormant.
    """
    ids = {before.id: new[n].id for n, before in was.items()}
    present, taken = {link.id for link in old.links}, {link.id for link in new}.union(others)
    for n, link in enumerate(new):
        if link.id in others or (link.id in present and ids.get(link.id, link.id) != link.id):
            cause = f"{shown(link.id)} is the id of another link; give that one a new id first"
            raise FailedPrecondition(cause, f"links[{n}].id")
    renamed = {before: after for before, after in ids.items() if before not in taken}
    away = [k for k in old.dormant.links + old.links if k.id not in ids and k.id not in others]
    dormant = with_ids((replace(k, id="") if k.id in taken else k for k in away), taken)
    ids |= {before.id: after.id for before, after in zip(away, dormant, strict=True)}

    def followed(failure: Failure) -> Failure:
        exempt = tuple(ids.get(id, id) for id in failure.exempt_links)
        return replace(failure, link=ids.get(failure.link, failure.link), exempt_links=exempt)

    return replace(
        old,
        links=tuple(new),
        maintenance=tuple(replace(w, link=ids.get(w.link, w.link)) for w in old.maintenance),
        failures=tuple(map(followed, old.failures)),
        dormant=replace(old.dormant, links=tuple(map(Link.as_up, dormant))),
        renamed=Renaming(links=renamed) if renamed else None,
    )


def with_marked_links_failed(network: Network, now: int) -> Network:
    """Return a network with a failure for each link that was given as `down`, and is not yet.

    Only SetLinkState brings a link back up.
    """
    links = under_failures(network.links, network.failures)
    marked = (given for given, k in zip(network.links, links, strict=True) if given.down > k.down)
    failures = (Failure(link.id, since=now, legacy=True) for link in marked)
    return replace(network, links=links, failures=(*network.failures, *failures))
