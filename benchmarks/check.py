"""Check a decision against its problem, in exact integers and with none of the product's code.

    python -m benchmarks.check PROBLEM.json DECISION.json

Reads the plain form of a problem: numbers for bandwidths and times, no parallel links, and
only series that repeat after some hours in UTC.
Prints the profit and exits 0, or prints the first fault and exits 1.
"""

import itertools
import json
import math
import re
import sys
from collections import Counter, defaultdict


class Fault(Exception):
    pass


def capacities(network):
    """Return (bits per second of each resource, the resource that each directed hop uses)."""
    limits, hops = {}, {}
    for hose in network.get("hoses", []):
        limits["ingress", hose["node"]] = hose["ingress"]
        limits["egress", hose["node"]] = hose["egress"]
    for link in network.get("links", []):
        a, b = link["a"], link["b"]
        hops[a, b] = ("link", a, b)
        hops[b, a] = ("link", a, b) if link.get("shared") else ("link", b, a)
        limits[hops[a, b]] = limits[hops[b, a]] = link["capacity"]
    for port in network.get("ports", []):
        for direction in ("in", "out"):
            limits["port", port["node"], port["name"], direction] = port["capacity"]
    return limits, hops


def resources(alternative, path, limits, hops):
    """Return what an alternative occupies when it is routed along a list of nodes."""
    ends = [("ingress", alternative["source"]), ("egress", alternative["destination"])]
    used = [end for end in ends if end in limits]
    if not hops:
        return used
    if not path or (path[0], path[-1]) != (alternative["source"], alternative["destination"]):
        raise Fault(
            f"path {path} does not join {alternative['source']} to {alternative['destination']}"
        )
    if len(set(path)) < len(path) or any(hop not in hops for hop in itertools.pairwise(path)):
        raise Fault(f"path {path} is not a simple path of the network")
    return used + [hops[hop] for hop in itertools.pairwise(path)]


def loads(call, alternative, entry, limits, hops):
    """Return the bits per second that an accepted call takes of each resource."""
    path, backup = entry.get("path") or [], entry.get("backup_path") or []
    protection = call.get("constraints", {}).get("protection")
    if bool(backup) != bool(protection):
        raise Fault(f"call {call['id']} has the backup {backup}, and asks for {protection}")
    links = [{frozenset(hop) for hop in itertools.pairwise(way)} for way in (path, backup)]
    if links[0] & links[1] or (protection == "node" and set(path[1:-1]) & set(backup)):
        raise Fault(f"{path} and its backup {backup} are not apart")
    back = alternative | {
        "source": alternative["destination"],
        "destination": alternative["source"],
    }
    taken = Counter()
    for way in [path, backup] if backup else [path]:
        both = Counter(
            dict.fromkeys(resources(alternative, way, limits, hops), alternative["bandwidth"])
        )
        if rate := alternative.get("reverse_bandwidth"):
            both.update(dict.fromkeys(resources(back, way[::-1], limits, hops), rate))
        taken |= both
    return taken


def is_listed(tag, text):
    """Whether a tag is among those of a text such as "2-99,untagged"."""
    parts = text.replace("untagged", "0").replace("any", "1-4094").split(",")
    return any(int(p.split("-")[0]) <= tag <= int(p.split("-")[-1]) for p in parts)


def at_ports(call, alternative, entry, ports):
    """Return the bits per second that an accepted call takes of its ports, and its tags there."""
    rates, taken, tags = (alternative["bandwidth"], alternative.get("reverse_bandwidth", 0)), {}, []
    for side, node, step in (("ingress", "source", 1), ("egress", "destination", -1)):
        key = alternative[node], alternative.get(f"{side}_port")
        asked, tag = alternative.get(f"{side}_vlan"), entry.get(f"{side}_vlan")
        if key[1]:
            taken["port", *key, "in"], taken["port", *key, "out"] = rates[::step]
        if asked or tag is not None:
            offered = ports[key].get("vlans") or "any,untagged"
            if tag is None or not (asked and is_listed(tag, asked) and is_listed(tag, offered)):
                raise Fault(f"call {call['id']} asks for {asked} on {key}, and has the tag {tag}")
            tags.append(("tag", *key, tag))
    return taken, tags


def starts(call, alternative):
    if "recurrence" not in call:
        return [alternative["start"]]
    rule = re.fullmatch(r"FREQ=HOURLY;INTERVAL=(\d+);COUNT=(\d+)", call["recurrence"]["rule"])
    return [alternative["start"] + n * int(rule[1]) * 3600 for n in range(int(rule[2]))]


def profit_of(problem, decision):
    """Return the decision's profit, or raise Fault."""
    limits, hops = capacities(problem["network"])
    undecided = {call["id"]: call for call in problem["calls"]}
    ports = {(port["node"], port["name"]): port for port in problem["network"].get("ports", [])}
    changes, profit = defaultdict(list), 0
    for entry in decision["accepted"] + decision["rejected"]:
        call = undecided.pop(entry["call"], None)
        if call is None:
            raise Fault(f"call {entry['call']} is unknown or decided twice")
        if "alternative" not in entry:
            continue
        alternative = call["alternatives"][entry["alternative"]]
        profit += alternative["profit"]
        (taken, tags), times = at_ports(call, alternative, entry, ports), starts(call, alternative)
        for tag in tags:
            limits[tag] = 1
            changes[tag] += [(times[0], 1), (times[-1] + alternative["duration"], -1)]
        for resource, rate in {**loads(call, alternative, entry, limits, hops), **taken}.items():
            for start in times:
                changes[resource] += [(start, rate), (start + alternative["duration"], -rate)]
    if undecided:
        raise Fault(f"{len(undecided)} calls have no decision")
    for resource, steps in changes.items():
        load = 0
        for time, step in sorted(steps):
            load += step
            if load > limits[resource]:
                raise Fault(f"{resource} carries {load} of {limits[resource]} at {time}")
    if not math.isclose(profit, decision["profit"], rel_tol=1e-9):
        raise Fault(f"profit is {profit}, reported as {decision['profit']}")
    if decision.get("upper_bound", math.inf) < profit * (1 - 1e-9):
        raise Fault(f"upper bound {decision['upper_bound']} is below the profit {profit}")
    return profit


def main():
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with open(sys.argv[1]) as problem, open(sys.argv[2]) as decision:
        try:
            print(f"feasible, profit {profit_of(json.load(problem), json.load(decision))}")
        except Fault as fault:
            sys.exit(f"fault: {fault}")


if __name__ == "__main__":
    main()
