"""Random sequences of every operation keep the service's promises."""

import sys

import pytest

from tests.control.machine import sequences
from tests.control.machine.variants import defer_and_slice, plan_in_this_process
from tests.support.randomness import seeds

pytestmark = [pytest.mark.random, pytest.mark.slow]

SEQUENCES_PER_SERVER = 5


def run_some(service, variant, number, **options):
    """Run one test's sequences. The variants have different seeds."""
    first = (3 * number + variant) * SEQUENCES_PER_SERVER
    for seed in range(first, first + SEQUENCES_PER_SERVER):
        sequences.run(service, seed, **options)


@pytest.mark.parametrize("number", seeds(15))
def test_any_sequence_keeps_the_promises(service, monkeypatch, number):
    plan_in_this_process(monkeypatch)
    run_some(service, 0, number)


@pytest.mark.parametrize("number", seeds(4))
def test_with_every_placement_deferred_and_one_call_in_each_slice(service, monkeypatch, number):
    plan_in_this_process(monkeypatch)
    defer_and_slice(monkeypatch)
    run_some(service, 1, number)


@pytest.mark.postgres
@pytest.mark.parametrize("number", seeds(2))
def test_with_real_planners_and_the_ledger_verified_at_each_step(service, number):
    run_some(service, 2, number, thorough=True)


def test_the_oracle_calls_no_code_of_the_product(service, monkeypatch):
    plan_in_this_process(monkeypatch)
    callers = set()

    def note(frame, event, _):
        is_called = event == "call" and frame.f_code.co_name != "__post_init__"  # copies run that
        if is_called and frame.f_globals["__name__"].startswith("cac_controller."):
            callers.add(frame.f_back.f_globals["__name__"])

    sys.setprofile(note)
    try:
        run_some(service, 0, 1)
    finally:
        sys.setprofile(None)
    assert f"{__package__}.world" in callers
    judges = (
        f"{__package__}.oracle",
        f"{__package__}.rules",
        "tests.support.oracle",
        "tests.support.circuits",
    )
    assert not [name for name in callers if name.startswith(judges)]
