"""The length and the seed of the random tests, which `make test-long` sets."""

import os

LENGTH = int(os.environ.get("TEST_LENGTH", 1))
"""How many times its usual number of examples each random test tries."""

SEED = int(os.environ.get("TEST_SEED", 0))
"""With 0, each test tries the same examples in every run."""


def examples(usual):
    return usual * LENGTH


def seeds(usual):
    return range(SEED, SEED + examples(usual))
