from contextlib import closing

import pytest

from cac_controller.control.runtime.clock import GuardedClock
from cac_controller.ledger.database import Ledger
from cac_controller.model.errors import InvalidInput
from cac_controller.server.settings import ServerSettings
from tests.support.builders import T0

DAY, YEAR = 86_400, 365 * 86_400


class Machine:
    """A machine whose system clock is `wrong` by some seconds, and a controller's clock on it."""

    def __init__(self, ledger, wrong=0, elapsed=0):
        self.wrong, self.elapsed = wrong, elapsed
        self.clock = GuardedClock(
            ledger, 10 * DAY, lambda: T0 + self.elapsed + self.wrong, lambda: self.elapsed
        )

    def reads(self):
        return self.clock() - T0


@pytest.fixture
def ledger(database):
    with closing(Ledger(database)) as ledger:
        yield ledger


def test_after_a_jump_time_goes_on_by_the_monotonic_clock_until_the_correction(ledger, caplog):
    machine = Machine(ledger)
    machine.wrong, machine.elapsed = YEAR, 50
    assert (machine.reads(), machine.clock.read().jump) == (50, YEAR)
    machine.elapsed = 2 * YEAR
    assert machine.reads() == 2 * YEAR
    machine.wrong = 3
    assert (machine.reads(), machine.clock.read().jump) == (2 * YEAR + 3, 0)
    assert sum("has jumped" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(("wrong", "believed"), [(10 * DAY, 10 * DAY), (10 * DAY + 1, 0)])
def test_a_jump_up_to_the_limit_is_believed(ledger, wrong, believed):
    machine = Machine(ledger)
    machine.wrong = wrong
    assert machine.reads() == believed


def test_neither_a_quiet_year_nor_the_correction_of_a_step_back_is_a_jump(ledger):
    machine = Machine(ledger)
    machine.elapsed = YEAR
    assert machine.reads() == YEAR
    machine.wrong = -30 * YEAR
    assert machine.reads() == -29 * YEAR
    machine.wrong = 0
    assert machine.reads() == YEAR


def test_a_small_jump_that_was_corrected_is_not_carried_on_from(ledger):
    machine = Machine(ledger)
    for machine.wrong, expected in ((5 * DAY, 5 * DAY), (0, 0), (YEAR, 0)):
        assert machine.reads() == expected


@pytest.mark.postgres
def test_a_replica_with_a_wrong_clock_keeps_up_with_one_that_is_right(ledger):
    right = Machine(ledger)
    right.clock.store()
    wrong = Machine(ledger, YEAR, elapsed=40)
    assert wrong.reads() == 0
    right.elapsed = wrong.elapsed = 60
    right.clock.store()
    wrong.clock.refresh()
    assert wrong.reads() == 60


@pytest.mark.postgres
def test_the_latest_confirmation_holds_for_every_replica(ledger):
    one, two = Machine(ledger), Machine(ledger)
    one.wrong = two.wrong = YEAR
    with ledger.read() as earlier:
        one.clock.follow(earlier)
        one.clock.store(confirm=True)
        one.clock.follow(earlier)
    two.clock.store()
    assert one.reads() == two.reads() == Machine(ledger, YEAR).reads() == YEAR
    one.wrong = 0
    one.clock.store(confirm=True)
    two.clock.store()
    assert one.reads() == two.reads() == Machine(ledger, YEAR).reads() == 0


def test_the_limit_is_180_days_unless_it_is_set_or_turned_off():
    def limit(text):
        return ServerSettings.from_flags(max_clock_jump=text).limits.clock_jump

    assert [limit(text) for text in (None, "7d", "0")] == [180 * DAY, 7 * DAY, 0]
    for text in ("5m", "-1", "0.5", "soon"):
        with pytest.raises(InvalidInput, match="--max-clock-jump"):
            limit(text)
