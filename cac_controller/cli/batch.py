"""`cac batch`: commit batches and read their decisions."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, connected
from cac_controller.cli.exports import Exports, saves_files
from cac_controller.cli.output import print_json, print_summary, print_table, progress_bar
from cac_controller.formats.decisions import batch_json
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.options import Method
from cac_controller.model.records import Batch, BatchState
from cac_controller.model.times import format_time
from cac_controller.model.units import format_profit

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.group("Commit batches on a controller, and read their decisions.")
BatchId = Annotated[int, typer.Argument(help="The batch's id.")]


def _print_batch(batch: Batch, as_json: bool, *, dry_run: bool = False) -> None:
    if as_json:
        print_json(batch_json(batch))
        return
    if dry_run:
        print(f"Dry run of batch {batch.id}: nothing was stored.")
    else:
        print(f"Batch {batch.id} is {batch.state}.")
    if dry_run or batch.state is BatchState.COMMITTED:
        print_summary(batch.summary)
    elif batch.summary.notes:
        print(*batch.summary.notes, sep="\n")


def _save(exports: Exports, client: "Client", network: str, batch: Batch) -> None:
    if any(exports) and batch.state is not BatchState.COMMITTED:
        raise FailedPrecondition(
            f"batch {batch.id} is {batch.state}, so it has no decision to write out"
        )
    exports.save(
        f"Batch {batch.id} of {network}",
        batch.summary,
        lambda: (
            client.get_network(network).network,
            list(client.list_calls(network, batch=batch.id)),
        ),
    )


@app.command()
@connected
@saves_files
def commit(
    exports: Exports,
    client: "Client",
    network: NetworkName,
    method: common.MethodFlag = Method.AUTO,
    time_limit: common.TimeLimit = None,
    seed: common.Seed = 0,
    target_gap: common.TargetGap = 0.0,
    epsilon: common.Epsilon = 0.01,
    dry_run: common.DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Decide all pending calls together. The commit goes on if this command is interrupted."""
    if dry_run and any(exports):
        raise InvalidInput("a dry run stores no decision to write out", "--dry-run")
    limit = common.seconds("--time-limit", time_limit)
    with progress_bar("solving", None):
        batch = client.commit_batch(
            network,
            time_limit=limit,
            method=method,
            seed=seed,
            target_gap=target_gap,
            epsilon=epsilon,
            validate_only=dry_run,
        )
    _print_batch(batch, as_json, dry_run=dry_run)
    _save(exports, client, network, batch)


@app.command()
@connected
@saves_files
def show(
    exports: Exports,
    client: "Client",
    network: NetworkName,
    id: BatchId,
    as_json: AsJson = False,
) -> None:
    """Show a batch."""
    _print_batch(batch := client.get_batch(network, id), as_json)
    _save(exports, client, network, batch)


@app.command()
@connected
def cancel(client: "Client", network: NetworkName, id: BatchId, as_json: AsJson = False) -> None:
    """Stop a batch that is being solved. Its calls stay pending for the next commit."""
    _print_batch(client.cancel_batch(network, id), as_json)


@app.command("list")
@connected
def list_batches(client: "Client", network: NetworkName, as_json: AsJson = False) -> None:
    """List the batches that have been closed; for people, the last 50."""
    batches = list(client.list_batches(network))
    if as_json:
        print_json({"batches": [batch_json(batch) for batch in batches]})
        return
    rows = (
        (
            b.id,
            b.state,
            format_time(b.time) if b.time else "",
            f"{b.summary.accepted:,}",
            f"{b.summary.rejected:,}",
            format_profit(b.summary.profit),
            f"{b.summary.gap:.2%}",
        )
        for b in batches[-50:]
    )
    print_table(["Batch>", "State", "Decided", "Accepted>", "Rejected>", "Profit>", "Gap>"], rows)
