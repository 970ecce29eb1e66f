"""A network and a batch so small that only one decision is best, paths included.

Link a-b carries 100 and the way round through c carries 40. `big` and `rival` need a-b and do not
fit together. So `big` wins, `small` goes round, and they earn 35 where first come earns 25.
"""

from cac_controller import Alternative, Call, Link

T0 = 2_051_222_400
LINKS = (Link("a", "b", 100, latency_us=3000), Link("a", "c", 40), Link("b", "c", 40, shared=True))


def alternative(bandwidth, start=0, end=10, profit=1.0, ends="ab"):
    return Alternative(*ends, bandwidth, T0 + start, end - start, profit)


def call(id, *asked, ends="ab", **fields):
    return Call(id, (alternative(*asked, ends=ends),), **fields)


BATCH = [
    call("rival", 70, 0, 10, 20.0),
    call("big", 80, 0, 10, 30.0),
    call("small", 30, 0, 10, 5.0),
    call("huge", 200, 0, 10, 99.0),
]


def history(client, network):
    """Return every revision so far."""
    last, revisions = client.list_calls(network).revision, []
    for revision in client.watch_events(network):
        revisions.append(revision)
        if revision.number >= last:
            break
    return revisions
