"""Which steps a seed stands for, and running them."""

import random
from collections.abc import Callable
from typing import NamedTuple

from tests.control.machine import examples, invariants
from tests.control.machine.rules import batches, calls, changes, clock, failures, networks, ports
from tests.control.machine.world import World
from tests.support.builders import NET

WEIGHTS = {
    calls.admit: 5,
    calls.confirm: 1.5,
    calls.cancel: 1.5,
    calls.cancel_occurrence: 1.5,
    calls.reroute: 2,
    calls.ask: 1,
    calls.choose_policy: 0.3,
    changes.modify: 8,
    changes.modify_flexible: 1,
    batches.submit: 1,
    batches.commit: 1.5,
    batches.commit_by_schedule: 0.2,
    failures.fail_or_restore: 5,
    networks.register: 4,
    networks.set_link: 2,
    networks.maintain: 3,
    networks.end_maintenance: 1,
    networks.set_limits: 1,
    networks.squeeze: 0.5,
    networks.rename: 1.2,
    clock.wait: 6,
    clock.restart: 0.4,
}
"""How often each rule comes up outside the bursts."""

PORT_WEIGHTS = {
    changes.modify: 12,
    ports.set_port: 4,
    ports.narrow: 2,
    ports.ask_for_tags: 1,
    ports.admit_on_a_wrong_port: 0.3,
    ports.list_by_labels: 0.5,
    networks.write_back: 0.5,
}
METRIC_WEIGHTS = {networks.drain: 3, networks.write_back: 0.5}
"""What is added to that, or differs, in sequences with ports and in those with metrics."""

THEMES = (
    (),
    (changes.modify, changes.modify_flexible, clock.wait, calls.cancel_occurrence, calls.confirm),
    (changes.modify, calls.reroute, failures.fail_or_restore, networks.maintain, networks.squeeze),
    (networks.register, networks.set_link, networks.maintain, networks.rename, ports.set_port),
    (batches.commit, batches.submit, calls.cancel, calls.choose_policy),
    (networks.maintain, calls.admit, calls.ask, failures.fail_or_restore, clock.wait),
)
"""A sequence favours one set of rules, since some faults take several steps of one kind."""

FAVOUR = 5


class Step(NamedTuple):
    """A rule, with a seed of its own so that it does the same if other steps are left out."""

    rule: Callable
    seed: int


def burst(rng):
    """Return the rules of 2 to 10 failures and returns, after which the links are as before."""
    rules = [failures.fail, *[failures.fail_or_restore] * rng.choice([0, 1, 1, 2, 2, 3, 4])]
    if rng.random() < 0.15:
        rules.insert(rng.randint(1, len(rules)), clock.restart)
    return [*rules, failures.go_back]


def has_ports(seed):
    return seed % 2 == 1


def has_metrics(seed):
    return seed % 4 >= 2


def steps_of(seed):
    """Return a sequence: calls fill the network, and then come any rules, and often a burst."""
    rng = random.Random(seed)
    theme = rng.choice(THEMES)
    usual = WEIGHTS | (PORT_WEIGHTS if has_ports(seed) else {})
    usual |= METRIC_WEIGHTS if has_metrics(seed) else {}
    weights = [weight * (FAVOUR if rule in theme else 1) for rule, weight in usual.items()]

    def some(least, most):
        return rng.choices(list(usual), weights, k=rng.randint(least, most))

    rules = [calls.admit] * rng.randint(7, 14)
    if rng.random() < 0.3:  # so that calls are admitted in several legs
        rules.insert(0, networks.maintain)
    if rng.random() < 0.5:
        rules += some(0, 6)
        rules += rng.choices([failures.fail, networks.squeeze], k=rng.randint(0, 2))
        rules += [calls.admit] * rng.randint(0, 3) + burst(rng) + some(0, 2)
    else:
        rules += some(10, 20)
    return [Step(rule, rng.getrandbits(48)) for rule in rules]


def run(service, seed, steps=None, *, thorough=False):
    """Run a sequence on a new network, and return how often each situation came about.

    Listing the calls and verifying the ledger cost as much as a step. They are done at the end,
    and only if `thorough` after each step too. An error gets the requests so far as a note.
    """
    steps = steps_of(seed) if steps is None else steps
    rng, metrics = random.Random(f"network {seed}"), has_metrics(seed)
    network = examples.network(rng, has_ports=has_ports(seed), has_metrics=metrics)
    world = World(service, network, has_metrics=metrics)
    try:
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            is_filling = following and step.rule is following.rule is calls.admit
            take(world, step, check=thorough or not is_filling)
            if thorough or not following:
                invariants.audit(world)
                invariants.verify_ledger(world)
    except Exception as error:
        world.transcript.plans(world.records[key] for key in world.plans if key in world.records)
        error.add_note(f"Sequence {seed}, at the step `{step.rule.__name__}`:\n{world.transcript}")
        raise
    service.client.delete_network(NET, force=True)
    return world.situations


def take(world, step, *, check):
    step.rule(world, random.Random(step.seed))
    if check:
        invariants.check(world)
