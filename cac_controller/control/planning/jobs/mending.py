"""Finds new places for the times at which reservations no longer fit."""

from msgspec.structs import replace

from cac_controller.control.planning.jobs.board import Board
from cac_controller.control.planning.jobs.harm import Booked
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg, clipped, lost
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reservation

RELUCTANCE = 1e-6
"""Another alternative counts as worth this share less, so that times change last."""


def mended(board: Board, calls: list[Booked], options: SolveOptions | None) -> Board:
    """Return the board that loses the least profit. With `options`, the solver has a try too."""
    _clear(board, calls)
    best = _settled(board.copy(), calls)
    if options and any(_is_worse_off(best, booked) for booked in calls):
        solved = _settled(_solved(board, calls, options), calls)
        best = max(best, solved, key=lambda each: _worth(each, calls))
    return best


def mended_in_haste(board: Board, calls: list[Booked], options: SolveOptions) -> Board:
    """Take the solver's choice without a rival, and lay each call's legs only once. Room that
    comes free meanwhile is left to recovery."""
    _clear(board, calls)
    keep_some = [booked for booked in calls if board.plan(booked).pieces(board.now)]
    board = _placed(_solved(board, calls, options), calls)
    _straighten(board, keep_some)
    return board


def _clear(board: Board, calls: list[Booked]) -> None:
    for booked in calls:
        board.put(booked, board.patched(booked, [Leg(*span) for span in booked.hurt]))


def _missing(board: Board, booked: Booked) -> list[Interval]:
    plan = board.plan(booked)
    if plan.alternative != booked.old.alternative:
        return []
    return lost(booked.old.legs, plan.split, board.now)


def _is_worse_off(board: Board, booked: Booked) -> bool:
    return bool(_missing(board, booked)) or board.plan(booked).alternative != booked.old.alternative


def _worth(board: Board, calls: list[Booked]) -> tuple[float, int]:
    total = 0.0
    for booked in calls:
        plan, old = board.plan(booked), booked.old
        if plan.alternative == old.alternative:
            total += plan.worth(board.now)
        else:
            total += min(plan.profit, old.profit) * (1 - RELUCTANCE)
    return total, sum(not _missing(board, booked) for booked in calls)


def _placed(board: Board, calls: list[Booked]) -> Board:
    """Where there is room, give calls their old paths back, or else their old times, or else
    another alternative."""
    for booked in calls:
        _keep(board, booked)
    for booked in calls:
        if board.plan(booked).alternative != booked.old.alternative:
            _keep_times(board, booked)
        else:
            _fill(board, booked)
    for booked in calls:
        if _missing(board, booked):
            board.take_whole(booked, board.other_alternatives(booked))
    return board


def _settled(board: Board, calls: list[Booked]) -> Board:
    """Only once all calls are placed is room spent on fewer changes of path."""
    board = _placed(board, calls)
    _straighten(board, calls)
    for booked in calls:
        _fill(board, booked)
    return board


def _straighten(board: Board, calls: list[Booked]) -> None:
    for booked in calls:
        if not _awaits_a_link(board, booked):
            board.straighten(booked)


def _keep(board: Board, booked: Booked) -> None:
    old, resources = booked.old, board.room.topology.resources
    if not resources.is_cut(old, board.now) and board.put_if_it_fits(booked, old):
        return
    if (
        len(booked.hurt) > 1
        and not old.occurrences
        and board.plan(booked).alternative == old.alternative
    ):
        for span in booked.hurt:
            board.put_if_it_fits(booked, board.patched(booked, clipped(old.legs, *span)))


def _keep_times(board: Board, booked: Booked) -> None:
    """Bring a call back from another alternative, if its own can be had without loss."""
    other, old = board.plan(booked), booked.old
    board.put(
        booked, old.along([*clipped(old.legs, 0, board.now), *_void(old, board.now)], board.now)
    )
    _fill(board, booked)
    if _missing(board, booked):
        board.put(booked, other)


def _void(plan: Reservation, now: int) -> list[Leg]:
    return [Leg(max(plan.start, now), plan.end)]


def _fill(board: Board, booked: Booked) -> None:
    if missing := _missing(board, booked):
        board.fill(booked, missing, clipped(booked.old.legs, board.now, booked.old.end))


def _awaits_a_link(board: Board, booked: Booked) -> bool:
    """Whether a short outage hit a call, whose later legs must then keep their paths."""
    links = board.room.topology.resources.links
    used = (id for piece in booked.old.pieces(board.now) for id in piece.links)
    return any(id in links and links[id].down_until for id in used)


def _solved(cleared: Board, calls: list[Booked], options: SolveOptions) -> Board:
    """Have the solver choose who gets a path for their longest gap, or another alternative."""
    from cac_controller.solver.api import decide  # which the service itself need not load

    board, (topology, calendar) = cleared.copy(), cleared.room
    asked = [_remainder(cleared, booked) for booked in calls]
    decision = decide(topology, calendar.clamped(), [call for call, _ in asked], options, board.now)
    for booked, (_, indices), new in zip(calls, asked, decision.outcomes, strict=True):
        if isinstance(new, Reservation) and new.alternative == 0:
            board.put(booked, board.patched(booked, new.legs))
        elif isinstance(new, Reservation):
            whole = booked.call.alternatives[index := indices[new.alternative]]
            new = replace(new, alternative=index, profit=whole.profit)
            board.put(booked, replace(new, start=whole.begins, occurrences=whole.occurrences))
    return board


def _remainder(cleared: Board, booked: Booked) -> tuple[Call, list[int]]:
    """Return a call for what is missing, its present alternative first, and their indices."""
    call, old, others = booked.modest, booked.old, cleared.other_alternatives(booked)
    start, end = max(booked.hurt, key=lambda span: span[1] - span[0])
    left = [call.alternatives[old.alternative].during(start, end)]
    for whole in (call.alternatives[index] for index in others):
        rest = whole.during(max(whole.begins, cleared.now), whole.end)
        left.append(replace(rest, profit=min(whole.profit, old.profit) * (1 - RELUCTANCE)))
    return replace(call, alternatives=tuple(left)), [old.alternative, *others]
