"""What the dashboard costs with many channels, and how soon a record shows on the wall in Chromium.

    python benchmarks/dashboard.py [--channels 500] [--seconds 20]

Each channel reports a GOP every 2 s. The peer for CPU time is `json.dumps` of the same records.
"""

import argparse
import json
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from gopwatch.storage.database import Database

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.browser import checked_page, chromium
from support.site import ago, channel, gop, running_site

GOP_S = 2.0
SLICES = 8
NOTE_CHANGES = """
    window.shownAt = [];
    const node = [...document.querySelectorAll(".tile")].find((tile) => tile.href.endsWith("=timed"));
    const note = () => shownAt.push(Date.now() / 1000);
    new MutationObserver(note).observe(node.querySelector(".mos"), { characterData: true, subtree: true });
"""


def records(names):
    return [gop(name, mos=random.uniform(4.0, 4.2)) for name in names]


def play(site, names, seconds):
    """The loop's CPU seconds, and when each change of the timed channel was published."""
    published = []
    before = site.on_loop(time.thread_time)
    for number in range(round(seconds / GOP_S)):
        for part in range(SLICES):
            site.publish(*records(names[part::SLICES]))
            time.sleep(random.uniform(0, 2 * GOP_S / SLICES))
        published.append(time.time())
        site.publish(gop("timed", mos=2.0 + number % 2))
    time.sleep(GOP_S)
    return site.on_loop(time.thread_time) - before, published


def cpu_seconds(work):
    before = time.process_time()
    work()
    return time.process_time() - before


def measure(site, count, seconds):
    site.board.started = ago(3600)  # past the minutes in which trends are filled from the history
    names = [f"channel-{number}" for number in range(count)]
    for name in [*names, "timed"]:
        site.publish(*channel(name), *(gop(name, ago(age)) for age in range(300, 2, -5)))
    batch = [each for _ in range(round(seconds / GOP_S)) for each in records(names)]
    peer = cpu_seconds(lambda: [json.dumps(each.to_json()) for each in batch])

    unwatched, _ = play(site, names, seconds)
    scrape = statistics.median(cpu_seconds(lambda: site.http.get("/metrics")) for _ in range(5))
    with chromium() as browser, checked_page(browser, viewport={"width": 1920, "height": 1080}) as page:
        page.goto(site.url)
        page.wait_for_selector(".tile")
        page.evaluate(f"() => {{ {NOTE_CHANGES} }}")
        watched, published = play(site, names, seconds)
        delays = [shown - sent for sent, shown in zip(published, page.evaluate("shownAt"), strict=True)]

    for case, used in (("no page open", unwatched), ("one wall open", watched)):
        print(f"{case}: {100 * used / seconds:.1f} % of a core, {used / peer:.1f} times the peer")
    print(f"record to wall: median {statistics.median(delays):.2f} s, longest {max(delays):.2f} s")
    print(f"one scrape of /metrics: {scrape:.2f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(prefix="gopwatch-") as folder,
        Database.open(Path(folder), create=True) as database,
        running_site(database, Path(folder)) as site,
    ):
        measure(site, arguments.channels, arguments.seconds)


if __name__ == "__main__":
    main()
