"""Takes a submission in: expanded away from the writer, and stored in parts if it is large."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from cac_controller.control import queries
from cac_controller.control.commands import submissions
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.planning import planners
from cac_controller.control.planning.jobs.expanding import Basis, Expansion, expand
from cac_controller.ledger.values import BatchAnswer, decode_calls, decode_manifest
from cac_controller.model.calls import Call

BYTES_PER_WRITE = 2**19


async def submit(
    desk: Desk, request: Request, read: Callable[[], Sequence[Call]], *, large: bool, dry_run: bool
) -> BatchAnswer:
    """`read` gives the calls. If they are `large` it runs in a planner, so it must pickle."""

    async def plan_and_store(request: Request) -> BatchAnswer:
        basis = await desk.look(
            request.network,
            lambda state, now: Basis(
                state.topology, state.census.copy(), now, state.settings.rules
            ),
        )
        if large:
            async with desk.preparations.turn(request.lane):
                expansion = await planners.run(desk, expand, read, basis, desk.limits)
        else:
            expansion = await desk.reads.run(request.lane, expand, read, basis, desk.limits)
        return await _store(desk, request, expansion, dry_run=dry_run)

    if dry_run:
        return await plan_and_store(request)
    return await desk.write_once(request, BatchAnswer, plan_and_store)


async def _store(
    desk: Desk, request: Request, expansion: Expansion, *, dry_run: bool
) -> BatchAnswer:
    keys, parts = expansion
    manifest = await desk.aside(decode_manifest, parts[0])
    if len(manifest.loads) == 1:
        command = submissions.submit(decode_calls(parts[1]), manifest)
        return await desk.order(request, command._replace(dry_run=dry_run))

    async def accept(submission: str | None, checked: int | None) -> tuple[BatchAnswer, int]:
        """Look for the ids among the stored calls first, so that the writer need only see the
        few that arrive after that."""
        look_up = partial(queries.taken_keys, desk.ledger, request.network, manifest.keys, checked)
        checked, taken = await desk.reads.run(request.lane, look_up)
        submissions.refuse_taken(keys, taken)
        command = submissions.accept(submission, keys, manifest, checked)
        return await desk.order(request, command), checked

    answer, checked = await accept(None, None)
    if dry_run:
        return answer
    submission = uuid.uuid4().hex
    for some in _writes(parts):
        await desk.order(request, submissions.add_parts(submission, some))
    answer, _ = await accept(submission, checked)
    return answer


def _writes(parts: list[bytes]) -> Iterator[list[tuple[int, bytes]]]:
    some: list[tuple[int, bytes]] = []
    for numbered in enumerate(parts):
        some.append(numbered)
        if sum(len(part) for _, part in some) >= BYTES_PER_WRITE:
            yield some
            some = []
    if some:
        yield some
