"""Twenty channels come, go and misbehave under one `gopwatch run`. Does anything in it grow?

    python benchmarks/soak.py [--minutes 45] [--keep DIR]

Four channels behave, and each of their GOPs must be stored once. Eight fall into a random fault about once a
minute. Eight are replaced by new ones as often, through the API, a streaming server and config reloads.
Meanwhile pages are read, live feeds are opened and dropped, and the webhook is away a third of the time.
"""

import argparse
import itertools
import json
import os
import random
import signal
import socket
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median

import psutil
from fault_rig import loading
from ledger import Ledger
from studio import MOODS, TRANSPORTS, Studio

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.collector import running, write_config
from support.receivers import Hook
from support.servers import mediamtx, scripted_api

WARM_UP_S = 900  # lists of recent things, such as ended channels and alert baselines, fill for ten minutes
SAMPLE_S = 10
MOODY = ("hls", "hls", "ladder", "rtsp", "rtsp", "rtp", "rtp", "udp")
PASSING = ("api", "api", "api", "api", "server", "server", "config", "config")
PAGES = ("/", "/metrics", "/api/v1/channels", "/api/v1/alerts", "/api/v1/classes", "/api/v1/sla")
OF_A_CHANNEL = ("series", "gops", "events", "thumbnail")
# How much the median may rise from the first third after the warm-up to the last: a share, plus a count.
FLAT = {
    "MB": (0.03, 2),
    "heap MB": (0.03, 2),
    "files": (0, 5),
    "threads": (0, 2),
    "tasks": (0, 8),
    "objects": (0.02, 0),
    "blocks": (0.02, 0),
}


class Soak:
    def __init__(self, folder, studio, hook, seed):
        self.folder, self.studio, self.hook = folder, studio, hook
        self.chance = random.Random(seed)
        self.steady = [studio.open(f"steady-{each}", each) for each in TRANSPORTS]
        self.moody = [studio.open(f"moody-{number}-{each}", each) for number, each in enumerate(MOODY)]
        self.configured, self.published = [*self.steady, *self.moody], []
        self.names = (f"passing-{number}" for number in itertools.count())
        self.done = Counter()
        self.collector = self.server_url = None

    def config(self):
        play = f"{self.studio.origin}/{{name}}/hls.m3u8"
        return {
            "defaults": {"display": "native"},
            "channels": [
                {"name": each.name, "url": each.url}
                | ({"renditions": "all"} if each.transport == "ladder" else {})
                for each in self.configured
            ],
            "servers": [{"type": "mediamtx", "api": self.server_url, "play": play}],
            "notifiers": [{"name": "ops", "type": "webhook", "url": self.hook.url}],
        }

    def actors(self):
        """Generators that act, and then yield the seconds until their next turn."""
        passing = [self._come_and_go(origin) for origin in PASSING]
        return [*map(self._misbehave, self.moody), *passing, self._browse(), self._listen(), self._page()]

    def _misbehave(self, channel):
        while True:
            yield self.chance.uniform(15, 50)
            channel.turn(self.chance.choice(MOODS))
            self.done["faults"] += 1
            yield self.chance.uniform(3, 50)
            channel.turn(None)

    def _come_and_go(self, origin):
        while True:
            transport = "hls" if origin == "server" else self.chance.choice(TRANSPORTS)
            channel = self.studio.open(next(self.names), transport)
            self._offer(origin, channel, wanted=True)
            self.done["channels that came and went"] += 1
            yield self.chance.uniform(0, 60)
            channel.turn(self.chance.choice([None, *MOODS]))
            yield self.chance.uniform(0, 60)
            self._offer(origin, channel, wanted=False)
            self.studio.close(channel.name)

    def _offer(self, origin, channel, *, wanted):
        http = self.collector.http
        if origin == "server":
            (self.published.append if wanted else self.published.remove)(channel.name)
        elif origin == "config":
            (self.configured.append if wanted else self.configured.remove)(channel)
            write_config(self.folder, self.config())
            self.collector.process.send_signal(signal.SIGHUP)
            time.sleep(0.5)  # or the next change could be read half-written
        elif wanted:
            http.post("/api/v1/channels", json={"name": channel.name, "url": channel.url}).raise_for_status()
        else:
            http.delete("/api/v1/channels", params={"channel": channel.name}).raise_for_status()

    def _browse(self):
        for page in itertools.cycle([*PAGES, *(f"/api/v1/{each}" for each in OF_A_CHANNEL)]):
            query = {} if page in PAGES else {"channel": self.chance.choice(list(self.studio.channels))}
            query["from"] = "10min"  # a longer span would go on filling, and the replies growing with it
            self.done["failed requests"] += self.collector.http.get(page, params=query).is_server_error
            self.done["requests"] += 1
            yield 2

    def _listen(self):
        """A live feed that is never read, and is dropped without a word."""
        address = self.collector.http.base_url
        while True:
            with socket.create_connection((address.host, address.port)) as feed:
                feed.sendall(b"GET /api/v1/live HTTP/1.1\r\nHost: %b\r\n\r\n" % address.netloc)
                yield self.chance.uniform(0, 30)

    def _page(self):
        while True:
            yield 120
            self.hook.stop()
            yield 60
            self.hook.start()


def sample(collector, census):
    """By part and measure. Memory is what the processes hold for themselves, without mapped files."""
    workers = collector.workers()
    server = [each for each in collector.family() if each not in workers]
    parts = {"main": [psutil.Process(collector.process.pid)], "workers": workers, "database": server}
    figures = Counter()
    for part, processes in parts.items():
        for process in processes:
            with suppress(psutil.Error, FileNotFoundError):
                memory = process.memory_info()
                figures[part, "MB"] += (memory.rss - memory.shared) / 1e6
                if part != "database":
                    figures[part, "files"] += process.num_fds()
                    figures[part, "threads"] += process.num_threads()
                    inside = json.loads((census / f"{process.pid}.json").read_text())
                    kinds = {f"of {kind}": count for kind, count in inside.pop("kinds").items()}
                    figures.update({(part, measure): count for measure, count in (inside | kinds).items()})
    return figures


def play(actors, seconds):
    began = time.monotonic()
    turns = dict.fromkeys(actors, began)
    while (due := min(turns.values())) < began + seconds:
        actor = min(turns, key=turns.get)
        time.sleep(max(0, due - time.monotonic()))
        pause = next(actor)
        turns[actor] = time.monotonic() + pause


def report_growth(samples):
    """Prints the table, and gives what is not flat."""
    third, series = len(samples) // 3, defaultdict(list)
    for key in samples[-1].keys() | {(part, each) for part in ("main", "workers") for each in FLAT}:
        series[key] = [median(each[key] for each in samples[at * third :][:third]) for at in range(3)]
    print(f"\n{'Median by third':22}{'first':>10}{'second':>10}{'last':>10}")
    grown = []
    for (part, measure), (first, second, last) in sorted(series.items()):
        if measure in FLAT:
            share, count = FLAT[measure]
            flat = 0 < last <= first * (1 + share) + count
            grown += [] if flat else [f"{part} {measure} grew"]
            print(
                f"{part:10}{measure:12}{first:10.1f}{second:10.1f}{last:10.1f}  {'flat' if flat else 'GREW'}"
            )
    kinds = Counter({key: last - first for key, (first, _, last) in series.items() if key[1] not in FLAT})
    print("Objects that grew most:", ", ".join(f"{' '.join(k)} {n:+.0f}" for k, n in kinds.most_common(5)))
    return grown


def soak(folder, minutes, seed):
    census, samples = folder / "census", []
    census.mkdir()
    env = os.environ | loading("census") | {"SOAK_CENSUS": str(census)}
    with Studio() as studio, Hook() as hook, ExitStack() as stack:
        run = Soak(folder, studio, hook, seed)
        run.server_url = stack.enter_context(scripted_api(mediamtx(run.published))).url
        collector = run.collector = stack.enter_context(running(folder, config=run.config(), env=env))

        def sampler():
            for elapsed in itertools.count(0, SAMPLE_S):
                samples.append(figures := sample(collector, census))
                if elapsed % 120 == 0:
                    now = (f"{' '.join(key)} {n:.0f}" for key, n in figures.items() if key[1] in FLAT)
                    print(f"{elapsed // 60} min:", ", ".join(now), file=sys.stderr)
                yield SAMPLE_S

        play([*run.actors(), sampler()], minutes * 60)
        monitor, until = collector.http.get("/api/v1/monitor").json(), time.time()
        time.sleep(10)
        ledger = Ledger(collector.data_dir, None, run.steady, until)
    failures = report_growth(samples[min(WARM_UP_S // SAMPLE_S, len(samples) // 3) :])
    must_be_none = {
        "GOPs of the steady channels missing": len(ledger.missing),
        "stored twice": len(ledger.doubled),
        "seconds blamed on them": round(ledger.blamed_s, 1),
        "whole % of their time not stored as up": int(100 - ledger.up_percent),
        "alerts on them": sum(n for rule, n in ledger.alerts.items() if not rule.startswith("monitor-")),
        "records dropped": sum(monitor["dropped"].values()),
        "workers replaced": sum(worker["restarts"] for worker in monitor["workers"]),
        "errors in the log": collector.log.count(" ERROR "),
        "failed requests": run.done.pop("failed requests", 0),
    }
    done = run.done | Counter({"notifications": len(hook.bodies), "GOPs of steady channels": len(ledger.due)})
    for figures in (done, must_be_none, ledger.alerts):
        print(", ".join(f"{what}: {count}" for what, count in figures.items()))
    return failures + [what for what, count in must_be_none.items() if count]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=45, help="the warm-up included")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the log and the data")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gopwatch-") as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=not arguments.keep)
        folder.chmod(0o755)
        failures = soak(folder, arguments.minutes, arguments.seed)
    sys.exit(f"FAILED: {'; '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
