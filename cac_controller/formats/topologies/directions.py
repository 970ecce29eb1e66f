"""Makes one link of the two directions that many files list apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import product

from msgspec.structs import replace

from cac_controller.formats.reading import Reading, some
from cac_controller.model.network import Link

_SENDS_ONLY = re.compile(r"(?i)(?<![a-z])(?:tx|out)(?![a-z])")
"""In the name of a port, such as DEG1-TTP-TX."""


def opposites(links: Sequence[Link]) -> dict[int, int]:
    """Pair, by position, links that could join the same ports in opposite directions.

    Those that agree in most find each other first, since they may be among parallel links.
    """
    pairs: dict[int, int] = {}
    traits: list[Callable[[Link], object]] = [lambda k: k.capacity, lambda k: None]
    if any(link.metric or link.risk_groups for link in links):
        traits.insert(0, lambda k: (k.capacity, k.metric, frozenset(k.risk_groups)))
    for by_ports, trait_of in product((True, False), traits):
        paired = {*pairs, *pairs.values()}
        waiting: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
        for n, link in reversed(list(enumerate(links))):
            if n not in paired:
                trait = trait_of(link)
                port_a, port_b = (link.port_a, link.port_b) if by_ports else ("", "")
                later = waiting[link.b, link.a, port_b, port_a, trait]
                if later and _ports_agree(link, links[later[-1]]):
                    pairs[n] = later.pop()
                else:
                    waiting[link.a, link.b, port_a, port_b, trait].append(n)
    return pairs


def pair_halves(
    halves: Sequence[Link], declared: Iterable[tuple[int, int]], reading: Reading
) -> dict[int, int]:
    """Pair one-way links whose ports may send only or receive only, as optical ones do.

    The `declared` pairs come first, then those that join the same ports, and then those whose
    ports are named as sending only. Where the ports differ, the pair has those of the half that
    leaves the first node in the alphabet, whatever the order of the file.
    """
    pairs: dict[int, int] = {}
    free = dict(enumerate(halves))

    def join(n: int, m: int) -> None:
        forth, back = free.pop(n), free.pop(m)
        if not _ports_agree(forth, back) and forth.a > forth.b:
            n, m = m, n
        pairs[n] = m

    for n, m in declared:
        if n != m and n in free and m in free and (free[n].a, free[n].b) == (free[m].b, free[m].a):
            join(*sorted((n, m)))
    rest = list(free)
    for n, m in opposites(list(free.values())).items():
        join(rest[n], rest[m])
    sending = (n for n, half in free.items() if _SENDS_ONLY.search(half.port_a))
    rest = [] if reading.parallel_links else sorted(sending, key=lambda n: _ports_in_order(free[n]))
    unported = [replace(free[n], port_a="", port_b="") for n in rest]
    if guessed := opposites(unported):
        reading.note(
            f"{len(guessed)} links send and receive on different ports, and count once "
            f"({_between(unported, guessed)})"
        )
    for n, m in guessed.items():
        join(rest[n], rest[m])
    return pairs


def _ports_in_order(link: Link) -> tuple[str, str]:
    return (link.port_a, link.port_b) if link.a < link.b else (link.port_b, link.port_a)


def _ports_agree(forth: Link, back: Link) -> bool:
    """Whether two directions could join the same ports. A port that is not given could be any."""
    ends = (forth.port_a, back.port_b), (forth.port_b, back.port_a)
    return all(one == other or not (one and other) for one, other in ends)


def _merged(links: Sequence[Link], pairs: dict[int, int], reading: Reading) -> list[Link]:
    """Replace each pair by one link, in the first's place and with the worse values of the two."""
    merged, seconds = [], set(pairs.values())
    for n, link in enumerate(links):
        if n in pairs:
            other = links[pairs[n]]
            if (link.capacity, link.latency_us) != (other.capacity, other.latency_us):
                reading.note(
                    f"the directions between {link.a} and {link.b} differ in capacity or "
                    "latency; the worse counts"
                )
            link = replace(
                link,
                capacity=min(link.capacity, other.capacity),
                latency_us=max(link.latency_us, other.latency_us),
                down=link.down or other.down,
                shared=link.shared or other.shared,
                risk_groups=tuple(dict.fromkeys(link.risk_groups + other.risk_groups)),
                metric=max(link.metric, other.metric),
                drained=link.drained or other.drained,
                labels=tuple(sorted((dict(other.labels) | dict(link.labels)).items())),
            )
        if n not in seconds:
            merged.append(link)
    if uneven := {n: m for n, m in pairs.items() if links[n].metric != links[m].metric}:
        reading.note(
            f"the directions of {len(uneven)} links differ in metric "
            f"({_between(links, uneven)}); the higher counts for both"
        )
    return merged


def _between(links: Sequence[Link], pairs: dict[int, int]) -> str:
    """List the ends of the first few pairs, for a note."""
    return some([f"{links[n].a}-{links[n].b}" for n in sorted(pairs)], 3)


def join_one_way(one_way: Sequence[Link], reading: Reading) -> list[Link]:
    """Join links that their format defines as one direction each."""
    return join_pairs(one_way, opposites(one_way), reading)


def join_pairs(one_way: Sequence[Link], pairs: dict[int, int], reading: Reading) -> list[Link]:
    """Join the one-way links that are paired by position, and take the others as two-way."""
    paired = {*pairs, *pairs.values()}
    if single := [f"{k.a} → {k.b}" for n, k in enumerate(one_way) if n not in paired]:
        reading.note(
            f"{len(single)} links are listed in one direction only, and were taken as "
            f"two-way: {some(single)}"
        )
    return _merged(one_way, pairs, reading)


def join_opposites(links: Sequence[Link], reading: Reading) -> list[Link]:
    """Join links that may be the two directions of one, as it could overbook to count both."""
    if reading.parallel_links:
        return list(links)
    if pairs := opposites(links):
        reading.note(
            f"{len(pairs)} links are listed in both directions, and count once "
            f"({_between(links, pairs)}); if they are parallel links, pass --parallel-links"
        )
    _note_unpaired(links, pairs, reading)
    return _merged(links, pairs, reading)


def _note_unpaired(links: Sequence[Link], pairs: dict[int, int], reading: Reading) -> None:
    """Report what counts twice although it could be one link."""
    paired = {*pairs, *pairs.values()}
    single = [link for n, link in enumerate(links) if n not in paired]
    ends = {(link.a, link.b) for link in single}
    if both := sorted(f"{a}-{b}" for a, b in ends if a < b and (b, a) in ends):
        reading.note(
            f"some links are listed in both directions with ports that differ ({some(both, 3)}), "
            "so they count as parallel links"
        )
    if twice := [f"{k.a}-{k.b}" for k, times in Counter(single).items() if times > 1]:
        reading.note(f"some links are repeated ({some(twice, 3)}), and count as parallel links")


def note_opposites(links: Sequence[Link], reading: Reading) -> None:
    """Note links that are listed both ways, in a format that defines each link as two-way.

    Links with ids are surely meant to be two, so they get no note.
    """
    unnamed = [link for link in links if not link.id]
    if not reading.parallel_links and (pairs := opposites(unnamed)):
        reading.note(
            f"{len(pairs)} links are listed in both directions ({_between(unnamed, pairs)}); "
            "every link is two-way, so they count as parallel links"
        )


def join_if_all_opposite(links: Sequence[Link], reading: Reading) -> list[Link]:
    """Join the links of an undirected graph in pairs, but only if every one has its opposite."""
    if 2 * len(opposites(links)) == len(links):
        return join_opposites(links, reading)
    note_opposites(links, reading)
    return list(links)
