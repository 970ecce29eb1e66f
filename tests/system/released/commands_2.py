"""Runs the commands and flags that release 2 added."""

from commands import CALLS, run
from methods_2 import STOPPED

NETWORK = """
links:
  - {a: a, b: b, capacity: 10G, latency: 3ms, risk_groups: [lake]}
  - {a: a, b: c, capacity: 4G, port_a: xe-0, port_b: xe-1}
  - {a: b, b: c, capacity: 4G}
hoses:
  - {node: a, ingress: 12G, egress: 3G}
  - {node: b, ingress: 3G, egress: 12G}
classes: [{name: voice, dscp: 46}]
"""
CIRCUITS = """id,source,destination,bandwidth,start,duration,open_ended,reverse_bandwidth,\
recurrence,protection,via_nodes,pinned_links,movable
line,a,b,1G,2035-01-01T00:00Z,,yes,500M,,link,,,
daily,a,b,1G,2035-01-01T00:00Z,1h,,,FREQ=DAILY;COUNT=3,,c,,
exact,a,b,1G,2035-01-01T00:00Z,1h,,,,,,a-b,path
"""
FILES = {"network.yaml": NETWORK, "calls.csv": CALLS, "circuits.csv": CIRCUITS}

RATE = "a b --bandwidth 100M"
HOUR = f"{RATE} --start 2035-02-01T00:00Z --end 2035-02-01T01:00Z"
ONLINE = [
    "network register new network.yaml",
    "check-hoses --network new --routing best",
    "network link new spare --between c d --capacity 1G --latency 2ms --ports xe-2 xe-3 "
    "--risk-group lake --shared",
    "network link new spare --capacity 2G --duplex --dry-run",
    "network rename-node new d east",
    "network rules new acme --allow-class voice --max-profit 50 --max-duration 1d --max-hold 10m",
    "network rules new bulk --no-class --batches-only",
    "network recovery new off",
    "network recovery new on",
    "calls submit new calls.csv",
    "batch commit new --dry-run --time-limit 20",
    "batch commit new --time-limit 20",
    f"batch cancel {STOPPED} 1",
    f"calls admit new line {RATE} --start 2035-02-01T00:00Z --open-ended --reverse-bandwidth 50M "
    "--protection link",
    f"calls admit new daily {RATE} --start '2035-03-24 09:00' --timezone Europe/Zurich "
    "--duration 1h --repeat FREQ=DAILY;COUNT=3",
    "calls cancel new daily --occurrence '25/03/2035 09:00' --timezone Europe/Zurich "
    "--date-order dmy",
    f"calls admit new scenic {HOUR} --via c",
    f"calls admit new exact {HOUR} --pin a-b",
    f"calls admit new movable {HOUR} --movable path --notice 1h",
    "calls admit new vast a b --bandwidth 20G --start 2035-02-01T00:00Z --duration 1h --check",
    "calls modify new movable --bandwidth 200M",
    "calls reroute new movable --avoid-link a-b",
    f"calls modify new movable {HOUR} --replace",
    "network maintain new work --node c --whole-node --start 2035-02-01T00:10Z "
    "--end 2035-02-01T00:20Z --force",
    "calls show new scenic --timezone America/New_York",
    "network fail new --node c",
    "calls list new --state displaced",
    "network restore new --node c",
    "calls list new --link a-b",
    "network policy new congestion-pricing --price-batches",
    "network export new",
    "network export new saved.json",
    "network link new spare --remove",
    "network register new saved.json",
    "network fail new spare --expected-duration 1h",
    "network show new",
]
OFFLINE = [
    "solve --network network.yaml --calls circuits.csv",
    "check-hoses network.yaml --metric capacity --failures",
]


def online(address, *_):
    return run(ONLINE, "--server", address, files=FILES)


def offline(_):
    return run(OFFLINE, files=FILES)
