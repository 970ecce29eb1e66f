"""Lets a test take the steps of owed work itself, and stop between any two."""

from cac_controller.control.commands import batches
from cac_controller.control.edit import Request
from cac_controller.model.callers import ANONYMOUS
from cac_controller.model.options import SolveOptions
from tests.support.builders import NET


def order(service, command, request_id=""):
    async def ordered():
        request = Request(NET, ANONYMOUS, request_id)
        return await service.running.controller.desk.order(request, command)

    return service.run(ordered())


def neglect_duties(service):
    """From now until a restart, nothing that is owed gets done."""
    service.run(service.running.controller.duties.stop())


def closed_without_solving(service):
    neglect_duties(service)
    order(service, batches.close(SolveOptions()))
