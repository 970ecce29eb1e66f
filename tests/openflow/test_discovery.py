from cac_controller.openflow.discovery import Discovery

CABLE = ONE, OTHER = (1, 1), (2, 1)


def discovered():
    discovery = Discovery(grace=30)
    for switch in (1, 2):
        discovery.note_ports(switch, {1}, ())
    discovery.hear(ONE, OTHER), discovery.hear(OTHER, ONE)
    discovery.end_round({1, 2}, (), 0)
    return discovery


def verdicts(discovery, rounds):
    """Run one round a second in which no probe arrives, and some switches answer."""
    for now, answered in enumerate(rounds, 1):
        discovery.end_round(answered, [CABLE], now)
        yield discovery.is_up.get(CABLE)


def test_the_fourth_lost_probe_fails_a_link_and_it_needs_both_directions_to_return():
    discovery = discovered()
    assert list(verdicts(discovery, [{1, 2}] * 4)) == [True, True, True, False]
    discovery.hear(ONE, OTHER)
    assert not discovery.is_up[CABLE]
    discovery.hear(OTHER, ONE)
    assert discovery.is_up[CABLE]


def test_rounds_in_which_either_switch_is_away_count_only_towards_the_grace():
    assert list(verdicts(discovered(), [{1}] * 31)) == [True] * 30 + [False]
    assert all(verdicts(discovered(), [{1}, {2}] * 50))


def test_a_port_that_goes_down_fails_its_link_at_once_whatever_probe_is_under_way():
    discovery = discovered()
    discovery.note_ports(2, set(), ())
    discovery.hear(ONE, OTHER), discovery.hear(OTHER, ONE)
    assert discovery.is_up == {CABLE: False}


def test_a_link_is_left_alone_until_one_of_its_switches_has_connected():
    discovery = Discovery(grace=3)
    assert set(verdicts(discovery, [set()] * 9)) == {None}
    discovery.note_ports(1, {1}, [CABLE])
    assert list(verdicts(discovery, [{1}] * 5)) == [None] * 4 + [False]


def test_a_customers_port_is_as_its_switch_says_until_that_is_away_beyond_the_grace():
    discovery, ports = discovered(), [(1, 1), (1, 9), (3, 1)]
    discovery.end_round({2}, (), 30)
    assert discovery.states_of(ports) == {(1, 1): True, (1, 9): False}
    discovery.end_round({2}, (), 31)
    assert not discovery.states_of(ports)[1, 1]
    discovery.end_round({1, 2}, (), 32)
    assert discovery.states_of(ports)[1, 1]
