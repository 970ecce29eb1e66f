"""`cac calls modify` on flexible and running calls."""

from tests.support.builders import T0, links

WINDOW = "--start 2035-01-01T00:00Z --deadline 2035-01-01T06:00Z"


def test_one_flag_changes_one_field_of_a_flexible_request(client, run):
    client.register_topology("n", links("ab", capacity=10**10))
    before = run(f"calls admit n x a b --volume '1 TB' --max-bandwidth 5G {WINDOW} --json")
    after = run("calls modify n x --volume '2 TB' --json")
    asked = before["requested"][0]["flexible"]
    assert after["requested"][0]["flexible"] == asked | {"volume": 16 * 10**12}
    text = "2,000,000,000,000 bytes at up to 5 Gbit/s, from 2035-01-01T00:00:00Z, ending by"
    assert text in run("calls show n x")


def test_a_longer_duration_still_meets_the_deadline(client, run):
    client.register_topology("n", links("ab", capacity=10**10))
    run(f"calls admit n x a b --bandwidth 1G --duration 1h {WINDOW}")
    longer = run("calls modify n x --duration 2h --json")["alternatives"]
    assert {one["duration"] for one in longer} == {7200}
    assert max(one["start"] for one in longer) == T0 + 4 * 3600


def test_legs_show_their_rates_once_those_differ(service, client, run):
    client.register_topology("n", links("ab", capacity=10**10))
    run("calls admit n x a b --bandwidth 1G --duration 1h")
    service.at(0)
    run("calls modify n x --bandwidth 2G")
    *_, past, ahead = run("calls show n x").strip().splitlines()
    assert "1 Gbit/s" in past and "2 Gbit/s" in ahead


def test_a_rate_that_changes_a_transfers_volume_gets_a_note(client, run, invoke):
    client.register_topology("n", links("ab", capacity=10**10))
    run(f"calls admit n x a b --volume '1 TB' --max-bandwidth 5G {WINDOW}")
    assert "note" not in invoke("calls modify n x --max-bandwidth 4G").output
    assert "changes how much the call moves" in invoke("calls modify n x --bandwidth 1G").output
