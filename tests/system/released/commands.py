"""Runs `cac` commands with --json, and notes what each prints and how it exits."""

import json
import shlex
import subprocess
import tempfile
import threading
from contextlib import chdir
from pathlib import Path

from in_process import cac

SECONDS_FOR_A_COMMAND = 120
NETWORK = """
links:
  - {a: a, b: b, capacity: 10G, latency: 3ms}
  - {a: a, b: c, capacity: 4G}
  - {a: b, b: c, capacity: 4G, shared: true}
"""
# The batch of triangle.py.
CALLS = """id,source,destination,bandwidth,start,duration,profit
rival,a,b,7G,2035-01-01T00:00Z,1h,20
big,a,b,8G,2035-01-01T00:00Z,1h,30
small,a,b,3G,2035-01-01T00:00Z,1h,5
huge,a,b,20G,2035-01-01T00:00Z,1h,99
"""
# Here the paper's method has a guarantee and bins, which are null elsewhere.
HOSE_PROBLEM = """
network:
  hoses: [{node: a, ingress: 10G, egress: 10G}, {node: b, ingress: 10G, egress: 10G}]
calls:
  - id: only
    tenant: acme
    alternatives:
      - {source: a, destination: b, bandwidth: 2G, start: "2035-01-01T00:00Z", duration: 1h}
"""
FILES = {"network.yaml": NETWORK, "calls.csv": CALLS, "hoses.yaml": HOSE_PROBLEM}

DAY = "--start 2035-01-01T00:00Z --end 2035-01-02T00:00Z"
TALK = (
    "cli talk a b --start 2035-01-01T02:00Z --duration 1h --tenant acme --traffic-class voice "
    "--exclude-node c --exclude-link a-c --max-hops 2 --source-prefix 192.0.2.0/24 --protocol udp"
)
ONLINE = [
    "network register cli network.yaml",
    "network hose cli a --ingress 50G --egress 40G",
    "network class cli voice --dscp 46 --share 0.5 --limit 4G",
    "network quota cli acme 6G",
    "network maintain cli work --node a --capacity 1G --start 2035-01-01T12:00Z "
    "--end 2035-01-01T13:00Z",
    "network schedule cli --at-pending 99 --time-limit 5",
    "calls submit cli calls.csv",
    "batch commit cli --time-limit 20",
    "batch show cli 1 --csv decision.csv",
    "batch list cli",
    f"calls admit {TALK} --bandwidth 1G --hold 1h",
    "calls confirm cli talk --tenant acme",
    f"calls modify {TALK} --bandwidth 2G",
    "calls show cli rival",
    "calls show cli nobody",
    "calls submit cli calls.csv --timezone Nowhere",
    f"calls availability cli a b {DAY}",
    "calls earliest cli a b --bandwidth 9G --duration 1h --start 2035-01-01T00:00Z",
    f"network resources cli {DAY}",
    "calls admit cli movable a c --bandwidth 1G --duration 1h --start 2035-01-01T05:00Z",
    "network fail cli a-c",
    "network restore cli a-c",
    "calls cancel cli big",
    "calls list cli",
    "network policy cli congestion-pricing",
    "network show cli",
    "network list",
]
WATCH = "calls watch cli --after 0"
LAST_EVENT = "congestion-pricing"
DELETE = "network delete cli --force"
OFFLINE = [
    "solve --network network.yaml --calls calls.csv",
    "solve hoses.yaml --method paper",
]


def online(address, *executable):
    printed = run(ONLINE, "--server", address)
    printed[WATCH] = watch([*executable, *WATCH.split(), "--json", "--server", address])
    return printed | run([DELETE], "--server", address)


def offline(database):
    return run(OFFLINE) | run(["verify"], "--database", database)


def run(lines, *flags, files=FILES):
    """Run some commands in a new folder that holds `files`. Return the result of each line."""
    printed = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in files.items():
            Path(name).write_text(text)
        for line in lines:
            status, output = cac(*shlex.split(line), "--json", *flags)
            printed[line] = {"status": status, "json": json.loads(output or "null")}
    return printed


def watch(command):
    """A watch never ends, so stop it at the last event."""
    events = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        (timer := threading.Timer(SECONDS_FOR_A_COMMAND, process.kill)).start()
        for line in process.stdout:
            events.append(json.loads(line))
            if LAST_EVENT in line:
                break
        timer.cancel()
        process.kill()
    return {"json": events}
