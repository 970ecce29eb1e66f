"""The state machine: random sequences of every operation on a real server, against an oracle.

    oracle/      what must be so, in plain sets and integers, with none of the product's code
    rules/       the steps of a sequence; each sends requests and checks their own promises
    invariants   what must hold after every step
    world        one sequence's server, oracle and transcript
    examples     random networks and calls; `port_examples` has their ports and tags
    sequences    which steps a seed stands for, and running them
    variants     ways to run the server

Odd seeds have ports, tags and labels. Half of those and of the others have metrics and draining.
A new feature adds its facts to `oracle`, its fields to `examples`, and its requests to `rules`.
`python -m tests.control.machine --help` runs seeds, counts situations, and shrinks a failure.
"""
