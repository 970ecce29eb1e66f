"""Adds submitted calls to the open batch: expands them off the writer, and stores them in parts."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from cac_controller.control.batches.commands.submit import (
    accept_submission,
    add_parts,
    refuse_taken,
    submit_few,
)
from cac_controller.control.batches.planning.expanding import (
    Expansion,
    SubmissionContext,
    expand_submission,
)
from cac_controller.control.records.queries import taken_keys
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.planners import run_in_planner
from cac_controller.ledger.values import BatchAnswer, decode_calls, decode_manifest
from cac_controller.model.calls import Call

BYTES_PER_WRITE = 2**19


async def submit_calls(
    runtime: Runtime,
    request: Request,
    read: Callable[[], Sequence[Call]],
    *,
    large: bool,
    dry_run: bool,
) -> BatchAnswer:
    """Check the calls that `read` returns, and add all or none of them to the open batch.

    If they are `large`, `read` runs in a planner process, so it must pickle.
    """

    async def plan_and_store(request: Request) -> BatchAnswer:
        context = await runtime.read_state(
            request.network,
            lambda state, now: SubmissionContext(
                state.topology, state.call_counts.copy(), now, state.settings.rules
            ),
        )
        if large:
            async with runtime.preparations.turn(request.lane):
                expansion = await run_in_planner(
                    runtime, expand_submission, read, context, runtime.limits
                )
        else:
            expansion = await runtime.reads.run(
                request.lane, expand_submission, read, context, runtime.limits
            )
        return await _store(runtime, request, expansion, dry_run=dry_run)

    if dry_run:
        return await plan_and_store(request)
    return await runtime.write_once(request, BatchAnswer, plan_and_store)


async def _store(
    runtime: Runtime, request: Request, expansion: Expansion, *, dry_run: bool
) -> BatchAnswer:
    """Store a submission in one transaction if it has one part, and else part by part."""
    keys, parts = expansion
    manifest = await runtime.in_thread(decode_manifest, parts[0])
    if len(manifest.loads) == 1:
        command = submit_few(decode_calls(parts[1]), manifest)
        return await runtime.execute(request, command._replace(dry_run=dry_run))

    async def accept(submission: str | None, checked: int | None) -> tuple[BatchAnswer, int]:
        """Accept the submission, or with None only check it. Also return the last call checked.

        A reader looks for the ids among the stored calls first, so that the writer need only check
        the few that arrive after that.
        """
        look_up = partial(taken_keys, runtime.ledger, request.network, manifest.keys, checked)
        checked, taken = await runtime.reads.run(request.lane, look_up)
        refuse_taken(keys, taken)
        command = accept_submission(submission, keys, manifest, checked)
        return await runtime.execute(request, command), checked

    answer, checked = await accept(None, None)
    if dry_run:
        return answer
    submission = uuid.uuid4().hex
    for some in _grouped_for_writing(parts):
        await runtime.execute(request, add_parts(submission, some))
    answer, _ = await accept(submission, checked)
    return answer


def _grouped_for_writing(parts: list[bytes]) -> Iterator[list[tuple[int, bytes]]]:
    """Yield the numbered parts in groups of about `BYTES_PER_WRITE`."""
    some: list[tuple[int, bytes]] = []
    for numbered in enumerate(parts):
        some.append(numbered)
        if sum(len(part) for _, part in some) >= BYTES_PER_WRITE:
            yield some
            some = []
    if some:
        yield some
