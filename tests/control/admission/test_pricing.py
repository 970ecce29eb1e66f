"""Congestion pricing keeps room for valuable calls, and no tenant can turn it against the rest."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Maintenance, Network, PathConstraints, State
from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.model.outcomes import Reason
from tests.control.steps import legs, states
from tests.support.builders import NET, T0, alternative, call, hoses, links

G = 10**9


@pytest.fixture
def priced(client):
    client.set_hose_limits(NET, hoses(capacity=100 * G))
    client.set_admission_policy(NET, "congestion-pricing")
    return client


def fill(client):
    """Admit calls that each offer 1 for a Gbit/s, until one is priced out. Return how many fit."""
    for n in range(10):
        record = client.admit_call(NET, call(f"c{n}", 10 * G, profit=10))
        if record.rejection:
            assert record.rejection.reason is Reason.PRICED_OUT and record.rejection.price > 10
            return n
    raise AssertionError("nothing was priced out")


def crowd(client, start, end, *pairs):
    """Fill links to 80% with calls that offer 10 for a Gbit/s and second."""
    for ends in pairs:
        direct = PathConstraints(max_hops=1)
        rich = call(f"{ends}{start}", 80 * G, start, end, 800 * (end - start), ends)
        assert client.admit_call(NET, replace(rich, tenant="rich", constraints=direct)).reservation


@pytest.fixture
def triangle(client):
    client.register_topology(NET, links("ab", "ac", "cb", capacity=100 * G))
    client.set_admission_policy(NET, "congestion-pricing")
    return client


def test_scarce_capacity_is_kept_for_valuable_calls(priced):
    assert fill(priced) >= 5
    assert priced.admit_call(NET, call("absurd", 999 * G, profit=1e30)).state is State.REJECTED
    assert priced.admit_call(NET, call("valuable", 10 * G, profit=500)).state is State.RESERVED


@pytest.mark.parametrize("tenant", ["", "other"])
def test_a_vast_first_offer_prices_nobody_out(priced, tenant):
    priced.admit_call(NET, call("vast", G, 50, 60, profit=1e30, tenant=tenant))
    assert fill(priced) >= 5


@pytest.mark.parametrize(("bandwidth", "profit"), [(1, 1), (G, 1e30), (G, 1e-30)])
def test_a_flood_of_one_tenants_offers_hardly_moves_the_price(priced, bandwidth, profit):
    for n in range(60):
        priced.admit_call(NET, call(f"f{n}", bandwidth, 50, 60, profit=profit, tenant="other"))
    for n in range(5):
        assert priced.admit_call(NET, call(f"c{n}", 10 * G, profit=10)).reservation
    cheap = priced.admit_call(NET, call("cheap", 10 * G, profit=1))
    assert cheap.rejection.reason is Reason.PRICED_OUT


def test_a_change_cannot_bypass_the_price(priced):
    priced.admit_call(NET, call("seed", 1, profit=1e-3))
    fill(priced)
    with pytest.raises(FailedPrecondition, match="price"):
        priced.modify_call(NET, call("seed", 10 * G, profit=1e-3))
    assert priced.get_call(NET, "seed").reservation.bandwidth == 1
    assert priced.modify_call(NET, call("c0", 5 * G, profit=5)).reservation.bandwidth == 5 * G


@pytest.mark.parametrize(
    "change",
    [
        call("c0", 10 * G, profit=1e-3),
        call("c0", 11 * G, profit=11),
        call("c0", 10 * G, -1, 10, profit=11),
        call("c0", 10 * G, profit=10, constraints=PathConstraints(excluded_links=("a-b",))),
    ],
    ids=["a lower offer", "more bandwidth", "more time", "another link"],
)
def test_a_change_pays_for_what_it_gains_and_for_a_lower_offer(client, change):
    """There is room for each change, as the end shows, so only the price can refuse it."""
    client.register_topology(NET, links("ab", "ac", "cb", capacity=100 * G))
    client.set_admission_policy(NET, "congestion-pricing")
    before = client.admit_call(NET, call("c0", 10 * G, profit=10))
    crowd(client, -1, 10, "ab", "ac")
    with pytest.raises(FailedPrecondition, match="price"):
        client.modify_call(NET, change)
    assert client.get_call(NET, "c0") == before
    assert client.modify_call(NET, call("c0", 9 * G, profit=9)).reservation.bandwidth == 9 * G
    client.set_admission_policy(NET, "first-come")
    assert client.modify_call(NET, change).call == change


def test_a_change_to_an_alternative_that_was_priced_out_is_priced_out(priced):
    fill(priced)
    tiny, large = alternative(1), alternative(10 * G)
    before = priced.admit_call(NET, Call("x", (tiny, large)))
    assert before.reservation.bandwidth == 1
    with pytest.raises(FailedPrecondition, match="priced out"):
        priced.modify_call(NET, Call("x", (large,)))
    assert priced.get_call(NET, "x") == before


@pytest.mark.parametrize(
    "change",
    [
        call("x", 10 * G, 0, 20, 100),
        call("x", 10 * G, profit=100, constraints=PathConstraints(protection="link")),
        call("x", 10 * G, profit=100, constraints=PathConstraints(pinned_links=("a-b",))),
    ],
    ids=["idle time", "an idle backup", "pinned where it is"],
)
def test_what_a_change_leaves_alone_keeps_its_price(triangle, change):
    triangle.admit_call(NET, call("x", 10 * G, profit=100))
    crowd(triangle, 0, 10, "ab")
    direct = PathConstraints(max_hops=1)
    alike = triangle.admit_call(NET, call("alike", G, profit=10, constraints=direct))
    assert alike.rejection.reason is Reason.PRICED_OUT
    assert triangle.modify_call(NET, change).call == change
    assert [path for _, _, path in legs(triangle, "x")] == ["ab"]


def test_added_time_goes_round_a_link_that_is_too_dear(triangle):
    triangle.admit_call(NET, call("x", 10 * G, profit=100))
    crowd(triangle, 10, 30, "ab")
    triangle.modify_call(NET, call("x", 10 * G, 0, 30, 100))
    assert legs(triangle, "x") == [(0, 10, "ab"), (10, 30, "acb")]


def test_a_running_call_cannot_spend_its_profit_again_on_each_small_extension(service, triangle):
    """The going rate is about 2, so the ten seconds cost 2 * 100 * (30**0.85 - 1) / 29 = 117."""
    triangle.admit_call(NET, call("x", 10 * G, 0, 100, 1000))
    crowd(triangle, 100, 200, "ab", "ac")
    service.at(99)
    with pytest.raises(FailedPrecondition, match="priced out"):
        triangle.modify_call(NET, call("x", 10 * G, 0, 110, 1000))
    assert triangle.modify_call(NET, call("x", 10 * G, 0, 110, 1125)).reservation


@pytest.mark.parametrize("price_batches", [False, True])
def test_a_commit_charges_the_price_only_if_asked_to(service, client, price_batches):
    client.set_hose_limits(NET, hoses(capacity=100))
    client.set_admission_policy(NET, "congestion-pricing", price_batches=price_batches)
    client.submit_calls(NET, [call(f"c{n}", 10, profit=10) for n in range(8)])
    assert client.commit_batch(NET).summary.accepted == 8
    client = service.restart()
    client.submit_calls(NET, [call("cheap", 10, profit=1), call("dear", 10, profit=100)])
    summary, cheap = client.commit_batch(NET).summary, client.get_call(NET, "cheap")
    assert states(client)["dear"] is State.RESERVED and summary.upper_bound == 101
    if price_batches:
        assert cheap.rejection.reason is Reason.PRICED_OUT and cheap.rejection.price > 1
        assert (summary.profit, summary.optimal) == (100, False)
    else:
        assert (summary.profit, summary.optimal) == (101, True)


@pytest.mark.parametrize(
    ("network", "span"),
    [
        (Network(hoses=hoses()), 2),
        (Network(links("ab")), 1),
        (Network(links("ab", "bc", "cd", "de")), 2),
    ],
)
def test_a_batch_spreads_the_going_rate_over_a_typical_path(client, network, span):
    """The 20 pairs of a chain of five nodes are 40 hops apart in all."""
    client.apply_network(NET, network)
    client.set_admission_policy(NET, "congestion-pricing", price_batches=True)
    client.submit_calls(NET, [call(f"c{n}", 10, profit=10) for n in range(8)])
    client.commit_batch(NET)
    client.submit_calls(NET, [call("cheap", 10, profit=1)])
    client.commit_batch(NET)
    crossed, load = 2 if network.hoses else 1, 0.85
    price = crossed * min(1, 1.6 / span) * 10 * (30**load - 1) / 29
    assert client.get_call(NET, "cheap").rejection.price == pytest.approx(price)


def test_a_priced_commit_goes_round_a_crowded_link(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.set_admission_policy(NET, "congestion-pricing", price_batches=True)
    for id, bandwidth in (("first", 80), ("second", 10)):
        client.submit_calls(NET, [call(id, bandwidth, profit=bandwidth)])
        client.commit_batch(NET)
    assert [record.reservation.path for record in client.list_calls(NET)] == [
        ("a", "b"),
        ("a", "c", "b"),
    ]


def test_batches_are_priced_only_under_congestion_pricing(client):
    client.set_hose_limits(NET, hoses())
    with pytest.raises(InvalidInput, match="price_batches"):
        client.set_admission_policy(NET, "first-come", price_batches=True)


CHEAP_PARTS = {
    "time": call("x", 10 * G, 0, 1000, 1000),
    "way back": Call("x", (replace(alternative(10 * G, profit=1000), reverse_bandwidth=30 * G),)),
    "link": call("x", 10 * G, profit=1000, ends="ac"),
}


@pytest.mark.parametrize("part", CHEAP_PARTS)
def test_giving_back_a_cheap_part_does_not_lower_the_offer_for_a_dear_one(client, part):
    client.register_topology(NET, links("ab", "bc", capacity=100 * G))
    client.set_admission_policy(NET, "congestion-pricing")
    crowd(client, 0, 10, "ab")
    assert client.admit_call(NET, call("alike", 10 * G, profit=250)).rejection
    assert client.admit_call(NET, CHEAP_PARTS[part]).reservation
    with pytest.raises(FailedPrecondition, match="priced out"):
        client.modify_call(NET, call("x", 10 * G, profit=250))
    assert client.modify_call(NET, call("x", 10 * G, profit=1000)).reservation


def test_a_running_call_cannot_take_back_the_rise_that_paid_for_an_extension(service, triangle):
    triangle.admit_call(NET, call("x", 10 * G, 0, 100, 1000))
    crowd(triangle, 100, 200, "ab", "ac")
    service.at(99)
    triangle.modify_call(NET, call("x", 10 * G, 0, 110, 1125))
    with pytest.raises(FailedPrecondition, match="priced out"):
        triangle.modify_call(NET, call("x", 10 * G, 0, 110, 1000))


def test_a_running_call_may_lower_its_offer_along_with_its_time(service, triangle):
    triangle.admit_call(NET, call("x", 10 * G, 0, 100, 100))
    crowd(triangle, 0, 100, "ab", "ac")
    service.at(50)
    assert triangle.modify_call(NET, call("x", 10 * G, 0, 60, 60)).reservation.profit == 60


def test_a_higher_rate_is_paid_for_in_a_gap_too(triangle):
    direct = PathConstraints(max_hops=1)
    triangle.admit_call(NET, call("x", 1, 0, 20, constraints=direct))
    triangle.set_maintenance(NET, [Maintenance("w", T0 + 10, T0 + 20, link="a-b")], force=True)
    crowd(triangle, 10, 20, "ac")
    with pytest.raises(FailedPrecondition, match="priced out"):
        triangle.modify_call(NET, call("x", 10 * G, 0, 20, 20))
    triangle.modify_call(NET, call("x", 10 * G, 0, 20, 2000))
    assert legs(triangle, "x") == [(0, 10, "ab"), (10, 20, "acb")]
