"""A network in CSV: one link a row, or one hose a row."""

from msgspec.structs import replace

from cac_controller.formats.problem import (
    HOSE,
    LINK,
    UNKNOWN,
    hose_from,
    link_from,
    with_capacities,
)
from cac_controller.formats.reading import Reading
from cac_controller.formats.table import Table
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Hose, Link, Network
from cac_controller.model.network_rules import check_hose, check_link

_ALIASES = {
    **dict.fromkeys(("source", "from", "src", "node_a"), "a"),
    **dict.fromkeys(("destination", "target", "to", "dst", "node_b", "z"), "b"),
    **dict.fromkeys(("bandwidth", "speed"), "capacity"),
}


def read_link_table(text: str, reading: Reading) -> Network:
    table = Table(text, [("a", "b"), HOSE], _ALIASES, reading)
    links: list[Link] = []
    hoses: list[Hose] = []
    for number, row in table.rows((LINK, HOSE)[table.layout]):
        try:
            if table.layout:
                hoses.append(hose_from(row, reading))
                check_hose(hoses[-1])
            else:
                links.append(link := link_from(row, reading))
                check_link(
                    replace(
                        link,
                        id=link.id or "-",
                        capacity=1 if link.capacity == UNKNOWN else link.capacity,
                    )
                )
        except InvalidInput as error:
            raise error.within(f"row {number}", ", ") from None
    return Network(with_capacities(links, reading), tuple(hoses))
