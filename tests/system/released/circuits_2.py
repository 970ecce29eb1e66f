"""One call of each kind that release 2 added. All of them fit on the triangle together."""

from triangle import T0, call

from cac_controller import Alternative, Call, Movable, PathConstraints, Protection, Recurrence

CIRCUITS = [
    Call("two-way", (Alternative("a", "b", 5, T0, 100, reverse_bandwidth=2),)),
    Call("open-ended", (Alternative("a", "b", 5, T0, 0, open_ended=True),)),
    call("series", 5, recurrence=Recurrence("FREQ=MINUTELY;COUNT=3", "Europe/Zurich")),
    call("protected", 5, 0, 100, constraints=PathConstraints(protection=Protection.NODE)),
    call("waypoint", 5, 0, 100, constraints=PathConstraints(via_nodes=("c",))),
    call("pinned", 5, 0, 100, constraints=PathConstraints(pinned_links=("a-b",))),
    call("movable", 5, 0, 100, movable=Movable.PATH, notice=60),
]
