"""A gray release to 1,000 simulated gateways, which goes bad in its last wave.

    python benchmarks/rollout.py [--gateways 1000] [--poll-s 15]

The server is a real `packwatch serve` on loopback, with a real registry. Each gateway has its own
token and its own moment to poll, and checks each signature and file, but makes up its counts.
Exit status 1 if a wave has the wrong size, a gateway out of scope is offered a model, or an online
gateway needs more than two polls to go back.
"""

import argparse
import math
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from packwatch.server import operations
from packwatch.server.fleet_view import fleet_view
from packwatch.workspace.releases import open_hub, server_process

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.releasing import MODEL, enrol_gateways, put_in_production, register, write_settings

OLD, NEW = 1, 2
SHADOW_PCT, WAVES_PCT = 10, (1, 5, 25, 100)
MOST_ROUNDS = 40


class Fleet:
    def __init__(self, gateways, poll_s):
        self.online, self.poll_s = list(gateways), poll_s
        self.polls = defaultdict(list)  # by gateway: when each poll ended, and what it then ran
        self.durations_s = []

    def _poll(self, gateway):
        began_s = time.perf_counter()
        gateway.poll()
        self.durations_s.append(time.perf_counter() - began_s)
        self.polls[gateway.name].append((time.time(), gateway.runs))

    def round(self):
        """One poll of each, spread evenly over the period."""
        began_s, polls = time.monotonic(), []
        with ThreadPoolExecutor(32) as pool:
            for index, gateway in enumerate(self.online):
                due_s = began_s + self.poll_s * index / len(self.online)
                time.sleep(max(0, due_s - time.monotonic()))
                polls.append(pool.submit(self._poll, gateway))
        for poll in polls:
            poll.result()

    def way_back(self, gateway, verdict_s):
        """The polls and seconds from the verdict until it had the old model alone."""
        after = [poll for poll in self.polls[gateway.name] if poll[0] >= verdict_s]
        if after[-1][1] != (OLD, None):
            return math.inf, math.inf
        count = 1 + max(
            (n + 1 for n, poll in enumerate(after) if poll[1] != (OLD, None)), default=0
        )
        return count, after[count - 1][0] - verdict_s


def prepare(root, poll_s):
    def step(share_pct):
        # Two polls' time: one to fetch the model, and one to report on it.
        return {"share_pct": share_pct, "min_hours": 2 * poll_s / 3600, "min_pack_hours": 30}

    plan = {"shadow": step(SHADOW_PCT), "waves": [step(share) for share in WAVES_PCT]}
    write_settings(root, plan, judge_every_s=poll_s / 5, silent_after_s=3 * poll_s)
    hub = open_hub(root)
    put_in_production(hub.registry, register(hub.registry))
    register(hub.registry)
    return hub


def release(hub, fleet, gateways):
    """Once nearly all have it, the new model begins to warn all the time, and 2 % go offline."""
    fleet.round()
    operations.start(hub, MODEL, NEW, "benchmark", "simulated")
    spoiled = False
    for _ in range(MOST_ROUNDS):
        fleet.round()
        if (view := fleet_view(hub, MODEL)).releases[0].stage != "gray":
            break
        if not spoiled and sum(each.runs[0] == NEW for each in gateways) > len(gateways) / 2:
            spoiled = True
            offline = {each.name for each in gateways[::50]}
            fleet.online = [each for each in fleet.online if each.name not in offline]
            for gateway in gateways:
                gateway.behaviour = {(NEW, "active"): {"warning_hours": 10}}
    for _ in range(3):
        fleet.round()
    return view


def report(view, fleet, gateways, strangers):
    """Prints the figures, and says whether they hold."""
    steps = view.releases[0].steps
    planned = [max(3, math.ceil(len(gateways) * step.share_pct / 100)) for step in steps]
    for step, size in zip(steps, planned, strict=True):
        print(f"{step.name}: {step.gateways} gateways (planned {size}), {step.state}")
    offered = sum(bool(gateway.fetched) for gateway in strangers)
    print(f"Out of scope: {len(strangers)} gateways, of which {offered} were offered a model")
    verdict = next((entry for entry in view.history if entry.action == "rolled_back"), None)
    if verdict is None:
        print("There was no rollback")
        return False
    print(f"Rolled back by {verdict.who}: {verdict.why}")
    online = [gateway for gateway in fleet.online if gateway.chemistry == "lfp"]
    had_it = sum(any(runs[0] == NEW for _, runs in fleet.polls[each.name]) for each in online)
    polls, seconds = np.max([fleet.way_back(g, verdict.time.timestamp()) for g in online], axis=0)
    print(f"Online: {len(online)}, of which {had_it} had run it")
    print(f"All on the old model within {polls:g} poll(s) and {seconds:.1f} s of the verdict")
    median_ms, worst_ms = 1000 * np.percentile(fleet.durations_s, [50, 99])
    print(f"{len(fleet.durations_s)} polls: median {median_ms:.0f} ms, 99 % {worst_ms:.0f} ms")
    return [step.gateways for step in steps] == planned and not offered and polls <= 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gateways", type=int, default=1000)
    parser.add_argument("--poll-s", type=float, default=15)
    options = parser.parse_args()
    with TemporaryDirectory() as temporary:
        root = Path(temporary)
        hub = prepare(root, options.poll_s)
        with server_process(root, root / "server.log") as server:
            gateways = enrol_gateways(hub, server.url, options.gateways)
            count = options.gateways // 20
            strangers = enrol_gateways(hub, server.url, count, "nmc", chemistry="nmc")
            fleet = Fleet(gateways + strangers, options.poll_s)
            holds = report(release(hub, fleet, gateways), fleet, gateways, strangers)
            print(f"Server: {psutil.Process(server.process.pid).memory_info().rss / 1e6:.0f} MB")
    sys.exit(0 if holds else 1)


if __name__ == "__main__":
    main()
