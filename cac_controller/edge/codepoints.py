"""The DSCPs that have a meaning of their own, after RFC 4594."""

from collections.abc import Collection

VOICE = frozenset({44, 46})
"""VOICE-ADMIT and EF: the telephony class, in which a late packet is as bad as a lost one."""

NETWORK_CONTROL = frozenset({48, 56})
"""CS6 and CS7."""

_PER_PRECEDENCE = 8


def guarded(classes: Collection[int]) -> set[int]:
    """Return the DSCPs that unreserved traffic may not carry, given those of a network's classes.

    Routers choose a queue by the first three bits, the precedence, unless told otherwise: AF42
    shares the queue of AF41. They also come with queues for voice and for network control.
    Precedence 0 is best effort's own, so there only a class's exact DSCP is guarded.
    """
    precedences = {dscp // _PER_PRECEDENCE for dscp in (*classes, *VOICE, *NETWORK_CONTROL)} - {0}
    return {
        dscp for dscp in range(1, 64) if dscp in classes or dscp // _PER_PRECEDENCE in precedences
    }
