"""Translates batches to and from the API's messages."""

from cac_controller.model.options import Method
from cac_controller.model.outcomes import Bottleneck, Summary
from cac_controller.model.records import Batch, BatchState
from cac_controller.v1 import batch_pb2 as pb
from cac_controller.wire.scalars import Codes, read_optional, timestamp

METHODS = Codes(Method, pb.Method, "METHOD")
_STATES = Codes(BatchState, pb.BatchState, "BATCH_STATE")
_SAME_NAME = ("profit", "upper_bound", "optimal", "algorithm", "accepted", "rejected", "moved")
_OPTIONAL = ("guarantee", "first_come_profit")


def write_batch(batch: Batch) -> pb.Batch:
    """Return a batch and its summary as a message."""
    summary = batch.summary
    return pb.Batch(
        id=batch.id,
        state=_STATES.write[batch.state],
        solve_seconds=summary.seconds,
        notes=summary.notes,
        bottlenecks=[
            pb.Bottleneck(
                resource=b.resource,
                start=timestamp(b.start),
                end=timestamp(b.end),
                worth_per_gbps=b.worth_per_gbps,
            )
            for b in summary.bottlenecks
        ],
        commit_time=timestamp(batch.time or None),
        **{name: getattr(summary, name) for name in _SAME_NAME + _OPTIONAL},
    )


def read_batch(message: pb.Batch) -> Batch:
    """Return the batch that a message describes."""
    summary = Summary(
        seconds=message.solve_seconds,
        notes=tuple(message.notes),
        bottlenecks=tuple(
            Bottleneck(b.resource, b.start.seconds, b.end.seconds, b.worth_per_gbps)
            for b in message.bottlenecks
        ),
        guarantee=read_optional(message, "guarantee"),
        first_come_profit=read_optional(message, "first_come_profit"),
        **{name: getattr(message, name) for name in _SAME_NAME},
    )
    return Batch(
        message.id, _STATES.received(message.state), summary, time=message.commit_time.seconds
    )
