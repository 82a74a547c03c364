"""Faults injected into a real `gopwatch run` with eight live channels: HLS, RTSP, RTP and MPEG-TS.

    python benchmarks/faults.py [SCENARIO...] [--keep DIR]

Exits with 1 if a promise of docs/operations.md is broken. The `database` scenarios and `torn-spool` need
Debian's package postgresql, `clock` needs a C compiler, and `disk` needs root, to mount a small file system.
"""

import argparse
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import psutil
from fault_rig import Rig, loading
from studio import GOP_S, Studio

from gopwatch.dashboards.assets import PLOTLY_URL

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.collector import gopwatch
from support.net import wait_for
from support.postgres import SystemPostgres
from support.receivers import Hook

OUTAGE_S = 300
KILLS = 20
MAY_LOSE_S = 2
HOUR_S, YEAR_S = 3600, 365 * 86400


@contextmanager
def outside_database(rig):
    with SystemPostgres() as server:
        server.psql("-c", "CREATE USER qoe PASSWORD 'scenario'", "-c", "CREATE DATABASE history OWNER qoe")
        rig.database_url = f"postgresql://qoe:scenario@127.0.0.1:{server.port}/history"
        rig.start()
        time.sleep(10)
        yield server


def database(rig):
    """The database is stopped for five minutes."""
    with outside_database(rig) as server:
        server.stop()
        time.sleep(OUTAGE_S)
        rig.note("spooled kB", rig.monitor()["storage"]["spool_bytes"] // 1000)
        rig.expect("pages about the database", len(rig.messages("monitor-database")), at_least=1, at_most=1)
        server.start()
        rig.note("seconds to catch up", rig.wait_until_stored())
        rig.expect("missing", len(rig.judge().missing), at_most=0)


def database_restart(rig):
    """The same, and meanwhile gopwatch is restarted: at once, later on, and after kill -9."""
    with outside_database(rig) as server:
        breaks, back = [], time.time() + OUTAGE_S
        for number, pause in ((signal.SIGTERM, 100), (signal.SIGTERM, 80), (signal.SIGKILL, 0)):
            stopped = time.time()
            rig.stop(number)
            if not breaks:
                server.stop()  # so the first start has neither a database nor a spool to resume from
            rig.start()
            breaks.append((stopped, time.time()))
            time.sleep(pause)
        time.sleep(back - time.time())
        server.start()
        rig.note("seconds to catch up", rig.wait_until_stored())
        judge_breaks(rig, rig.judge(up_percent=90), breaks)


def database_frozen(rig):
    """Its processes are frozen for three minutes. Meanwhile a channel is added, and gopwatch is restarted."""
    with outside_database(rig) as server:
        with server.frozen():
            began, late = time.time(), rig.studio.open("late", "hls")
            rig.collector.http.post("/api/v1/channels", json={"name": "late", "url": late.url})
            rig.collector.wait_for_state("late", "up")
            rig.note("seconds until a new channel is up", time.time() - began)
            wait_for(lambda: rig.messages("monitor-database"), 180)
            rig.note("seconds until the page", time.time() - began)
            stopped = time.time()
            rig.stop()
            rig.start()
            resumed = time.time()
            time.sleep(max(0, began + 180 - resumed))
        rig.note("seconds to catch up", rig.wait_until_stored())
        judge_breaks(rig, rig.judge(up_percent=80), [(stopped, resumed)])


def judge_breaks(rig, ledger, breaks):
    """Each break is when something was stopped, and when all channels were up again."""
    lost_s, strays = 0.0, 0
    for gop in ledger.missing:
        # A segment is fetched up to one reload after it is complete.
        in_hand = gop.end + GOP_S * (gop.channel.transport == "hls")
        ahead = [stopped - in_hand for stopped, resumed in breaks if stopped - 10 < gop.end < resumed + GOP_S]
        strays += not ahead
        lost_s = max(lost_s, min(ahead, default=0))
    rig.expect("missing of HLS", sum(gop.channel.transport == "hls" for gop in ledger.missing), at_most=0)
    rig.expect("missing far from a break", strays, at_most=0)
    rig.expect("age of the oldest GOP lost, s", lost_s, at_most=MAY_LOSE_S)
    # The channel was seen to play up to the break. So `up` covers the GOP that was open then, a segment that
    # waited for the next reload, and what may be lost.
    rig.expect(
        "most of one gap not unknown, s", max(ledger.vouched_s(), default=0.0), at_most=2 * GOP_S + MAY_LOSE_S
    )
    rig.note("longest break, s", max(resumed - stopped for stopped, resumed in breaks))


def kill_main(rig):
    """kill -9 of the main process, 20 times. Every fourth falls into its start, as into the very first."""
    chance, breaks = random.Random(1), []
    for number in range(KILLS):
        rig.launch()
        if number % 4:
            rig.collector.wait_until_serving()
            rig.wait_until_up()
            breaks = [(stopped, resumed or time.time()) for stopped, resumed in breaks]
            time.sleep(chance.uniform(0, 8))
        else:
            time.sleep(chance.uniform(0.5, 5))
        family = rig.collector.family()
        breaks.append((time.time(), None))
        rig.stop(signal.SIGKILL)
        if number % 2:  # else the next start meets them while they are still going
            rig.expect("seconds until no orphan is left", seconds_until_gone(family), at_most=30)
    rig.start()
    breaks = [(stopped, resumed or time.time()) for stopped, resumed in breaks]
    judge_breaks(rig, rig.judge(up_percent=40), breaks)
    rig.expect("servers left at the end", len(rig.server_processes()), at_most=0)


def seconds_until_gone(processes):
    def alive(process):
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    began = time.monotonic()
    wait_for(lambda: not any(map(alive, processes)))
    return time.monotonic() - began


def kill_worker(rig):
    """kill -9 of a worker, 20 times."""
    chance, breaks = random.Random(2), []
    rig.start()
    for number in range(1, KILLS + 1):
        time.sleep(chance.uniform(0, 8))
        stopped = time.time()
        chance.choice(rig.collector.workers()).kill()
        wait_for(lambda count=number: sum(each["restarts"] for each in rig.monitor()["workers"]) == count)
        rig.wait_until_up()
        breaks.append((stopped, time.time()))
    judge_breaks(rig, rig.judge(up_percent=70), breaks)


def kill_server(rig):
    """kill -9 in the embedded server, 20 times: of the postmaster, its parent, a child, or all of them."""
    chance = random.Random(3)
    rig.start()
    for number in range(KILLS):
        time.sleep(chance.uniform(0, 8))
        postmaster, *children = rig.server_processes()
        victims = ([postmaster], [postmaster.parent()], [chance.choice(children)], [postmaster, *children])
        for process in victims[number % 4]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        began = time.monotonic()
        seconds_until_gone(children)
        stored = rig.monitor()["storage"]["stored"]
        wait_for(lambda before=stored: rig.monitor()["storage"]["stored"] > before)
        rig.expect("seconds until it stores again", time.monotonic() - began, at_most=30)
    rig.expect("missing", len(rig.judge().missing), at_most=0)
    rig.expect("servers left at the end", len(rig.server_processes()), at_most=0)


def disk(rig):
    """The disk of the embedded database is full for three minutes, and later gopwatch starts on it full."""
    ballast = rig.data_dir / "ballast"

    def keep_full(seconds):
        for _ in range(seconds):  # again and again, since the server frees some as it goes
            with suppress(OSError), ballast.open("ab", buffering=0) as file:
                while True:
                    file.write(bytes(1 << 16))
            time.sleep(1)

    def make_room():
        rig.expect(
            "channels not up", sum(c["state"] != "up" for c in rig.collector.items("channels")), at_most=0
        )
        rig.expect("records that waited in memory", rig.monitor()["storage"]["pending"], at_least=1)
        ballast.unlink()
        rig.expect("seconds to catch up", rig.wait_until_stored(), at_most=30)

    rig.data_dir.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m,mode=711", "tmpfs", rig.data_dir], check=True)
    try:
        rig.start()
        keep_full(180)
        for rule in ("monitor-disk", "monitor-database"):
            rig.expect(f"pages of {rule}", len(rig.messages(rule)), at_least=1, at_most=1)
        make_room()
        stopped = time.time()
        rig.stop()
        keep_full(1)
        rig.start()
        resumed = time.time()
        keep_full(30)
        make_room()
        judge_breaks(rig, rig.judge(), [(stopped, resumed)])
    finally:
        rig.close()
        subprocess.run(["umount", "--lazy", rig.data_dir], check=True)


def torn_spool(rig):
    """After kill -9 in an outage, the spool file loses its end and has a stretch of zeros."""
    with outside_database(rig) as server:
        server.stop()
        time.sleep(60)
        rig.stop(signal.SIGKILL)
        path = max((rig.data_dir / "spool").iterdir(), key=lambda each: each.stat().st_size)
        data = bytearray(path.read_bytes()[:-100])
        data[len(data) // 2 : len(data) // 2 + 100] = bytes(100)
        path.write_bytes(data)
        stopped = time.time()
        server.start()
        rig.start()
        rig.wait_until_stored()
        rig.expect(
            "damaged stretches counted", rig.monitor()["dropped"]["damaged_spool"], at_least=2, at_most=2
        )
        lost = [gop for gop in rig.judge(up_percent=85).missing if gop.end < stopped - 2 * GOP_S]
        rig.expect("GOPs lost of the 240 in that file", len(lost), at_most=len(rig.channels))


def clock(rig):
    """The clock is stepped forward and back by 25 s, by an hour and by a year, and then gopwatch restarts."""
    shift, library = rig.folder / "shift", rig.folder / "shifted_clock.so"
    source = Path(__file__).parent / "inside/shifted_clock.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    rig.env |= {"LD_PRELOAD": str(library), "CLOCK_SHIFT": str(shift)}
    shift.write_bytes(bytes(8))

    def step(seconds):
        with shift.open("r+b") as file:
            file.write(seconds.to_bytes(8, sys.byteorder, signed=True))

    def seconds_off(seconds):
        times = [datetime.fromisoformat(each["time"]) for each in rig.collector.items("channels")]
        return max(abs(each.timestamp() - time.time() - seconds) for each in times)

    rig.start()
    first = time.time()
    time.sleep(30)
    for seconds in (25, 0, -25, 0, HOUR_S, 0, -HOUR_S, 0, YEAR_S, 0, -YEAR_S, 0):
        step(seconds)
        time.sleep(40)  # long enough to catch up with the small steps back
        rig.expect("seconds that a new record is off the clock", seconds_off(seconds), at_most=15)
    stopped = time.time()
    rig.stop()
    rig.start()
    resumed = time.time()
    time.sleep(20)
    ledger = rig.judge(up_percent=40)  # half the time, the clock was elsewhere
    rig.expect(
        "missing but for the restart",
        sum(not stopped - 2 < g.end < resumed + 2 for g in ledger.missing),
        at_most=0,
    )
    for what, start in (("before the steps", first), ("after them", resumed)):
        shares = [ledger.seconds_in(("up",), each, start, start + 20) / 20 for each in rig.channels]
        rig.expect(f"% stored as up {what}", round(100 * min(shares)), at_least=100, at_most=100)


def hung_decoder(rig):
    """The decoder of one channel hangs for six minutes, each time it is started again."""
    rig.others.append(rig.studio.open("poison", "hls"))
    flag = rig.folder / "hang"
    rig.env["HANG_WHILE"] = str(flag)
    rig.env |= loading("hang")
    rig.start()
    time.sleep(10)
    flag.touch()
    stopped = time.time()
    wait_for(lambda: any(worker["restarts"] for worker in rig.monitor()["workers"]))
    rig.note("seconds until the worker is replaced", time.time() - stopped)
    rig.wait_until_up()
    resumed = time.time()
    time.sleep(stopped + 360 - resumed)
    flag.unlink()
    rig.collector.wait_for_state("poison", "up")
    wait_for(lambda: "resolved" in rig.messages("monitor-blind"))
    rig.expect("pages that name it", rig.messages("monitor-blind").count("firing"), at_least=1, at_most=1)
    shared = sum(each["restarts"] for each in rig.monitor()["workers"] if each["name"] != "quarantine")
    rig.expect("times that the other channels were disturbed", shared, at_most=1)
    judge_breaks(rig, rig.judge(up_percent=80), [(stopped, resumed)])


def deaf_clients(rig):
    """For three minutes, 150 clients ask for the live feed or a file of 5 MB and never read."""
    rig.start()
    main = psutil.Process(rig.collector.process.pid)
    before = main.memory_info().rss
    with ExitStack() as stack:
        for path in ["/api/v1/live", "/api/v1/live?channel=hls-1", f"/{PLOTLY_URL}"] * 50:
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", rig.port))
            client.sendall(f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1:{rig.port}\r\n\r\n".encode())
        time.sleep(180)
        rig.expect("MB gained", max(0.0, (main.memory_info().rss - before) / 1e6), at_most=40)
        rig.expect("missing", len(rig.judge().missing), at_most=0)


def intruders(rig):
    """A second gopwatch is started on the data directory, and another on the port."""
    rig.start()
    cases = {
        "another gopwatch": ("--data-dir", rig.data_dir, "--listen", "127.0.0.1:0"),
        "in use": ("--data-dir", rig.folder / "other", "--listen", f"127.0.0.1:{rig.port}"),
    }
    for cause, options in cases.items():
        second = gopwatch("run", *options)
        clear = second.returncode > 0 and cause in second.stderr and len(second.stderr.splitlines()) == 1
        rig.expect("not refused in one line", int(not clear), at_most=0)
    time.sleep(40)
    rig.expect("missing", len(rig.judge().missing), at_most=0)


SCENARIOS = {
    scenario.__name__.replace("_", "-"): scenario
    for scenario in (
        *(database, database_restart, database_frozen, kill_main, kill_worker, kill_server, disk),
        *(torn_spool, clock, hung_decoder, deaf_clients, intruders),
    )
}


def main():
    listing = "\n".join(f"  {name:18}{scenario.__doc__}" for name, scenario in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"scenarios:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help="by default all, in an hour")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave each scenario's log and data")
    arguments, failed = parser.parse_args(), False
    if unknown := set(arguments.names) - set(SCENARIOS):
        parser.error(f"no scenario is named {', '.join(unknown)}")
    for name in arguments.names or SCENARIOS:
        with tempfile.TemporaryDirectory(prefix=f"{name}-") as scratch, Studio() as studio, Hook() as hook:
            folder = Path(
                tempfile.mkdtemp(prefix=f"{name}-", dir=arguments.keep) if arguments.keep else scratch
            )
            folder.chmod(0o755)
            with closing(Rig(folder, studio, hook)) as rig:
                SCENARIOS[name](rig)
        print(f"{name}: {'FAILED' if rig.failures else 'ok'}")
        for what, value in rig.figures.items():
            print(f"  {what}: {value}{'  <-- FAILED' * (what in rig.failures)}", flush=True)
        failed |= bool(rig.failures)
    sys.exit(failed)


if __name__ == "__main__":
    main()
