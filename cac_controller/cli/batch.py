"""`cac batch`: commit batches and read their decisions."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, connected
from cac_controller.cli.exports import Exports, saves_files
from cac_controller.cli.output import ROWS, print_json, print_summary, print_table, progress_bar
from cac_controller.cli.records import Printer
from cac_controller.cli.times import prints_times
from cac_controller.formats.decisions import batch_json, record_json
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.options import Method
from cac_controller.model.records import Batch, BatchState
from cac_controller.model.times import format_time
from cac_controller.model.units import format_profit

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.group("Commit batches on a controller, and read their decisions.")
BatchId = Annotated[int, typer.Argument(help="The batch's id.")]


def _print_batch(batch: Batch, printer: Printer, as_json: bool) -> None:
    if as_json:
        print_json(batch_json(batch))
        return
    print(f"Batch {batch.id} is {batch.state}.")
    if batch.state is BatchState.COMMITTED and not batch.summary.algorithm:  # a broker's share
        accepted, rejected = batch.summary.accepted, batch.summary.rejected
        print(f"It accepted {accepted:,} of your calls, and rejected {rejected:,}.")
    elif batch.state is BatchState.COMMITTED:
        print_summary(printer.labels.of_summary(batch.summary))
    elif batch.summary.notes:
        print(*batch.summary.notes, sep="\n")


def _print_preview(
    batch: Batch, rejected: list[CallRecord], printer: Printer, as_json: bool
) -> None:
    if as_json:
        print_json(batch_json(batch) | {"rejected": [record_json(record) for record in rejected]})
        return
    print(f"Dry run of batch {batch.id}: nothing was stored.")
    print_summary(printer.labels.of_summary(batch.summary))
    if rejected:
        rows = ((r.call.id, r.call.tenant, printer.detail(r)) for r in rejected[:ROWS])
        print()
        print_table(["Would be rejected", "Tenant", "Reason"], rows)
    if batch.summary.rejected > ROWS:
        print(f"... and {batch.summary.rejected - ROWS:,} more; --json lists {len(rejected):,}")


def _save(exports: Exports, client: "Client", network: str, batch: Batch) -> None:
    """Write a committed batch to the files that --report and --csv name."""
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
@prints_times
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
    options: dict[str, Any] = {
        "time_limit": common.seconds("--time-limit", time_limit),
        "method": method,
        "seed": seed,
        "target_gap": target_gap,
        "epsilon": epsilon,
    }
    if dry_run:
        with progress_bar("solving", None):
            preview = client.preview_rejections(network, **options)
        _print_preview(*preview, Printer(client, network), as_json)
        return
    with progress_bar("solving", None):
        batch = client.commit_batch(network, **options)
    _print_batch(batch, Printer(client, network), as_json)
    _save(exports, client, network, batch)


@app.command()
@connected
@saves_files
@prints_times
def show(
    exports: Exports,
    client: "Client",
    network: NetworkName,
    id: BatchId,
    as_json: AsJson = False,
) -> None:
    """Show a batch."""
    _print_batch(batch := client.get_batch(network, id), Printer(client, network), as_json)
    _save(exports, client, network, batch)


@app.command()
@connected
def cancel(client: "Client", network: NetworkName, id: BatchId, as_json: AsJson = False) -> None:
    """Stop a batch that is being solved. Its calls stay pending for the next commit."""
    _print_batch(client.cancel_batch(network, id), Printer(client, network), as_json)


@app.command("list")
@connected
@prints_times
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
