"""GOP records on the terminal: a table with a summary, JSON lines, or CSV."""

import csv
import json
import shutil
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from typing import ClassVar, Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from ..quality.record import CAUSES, RECORD_FIELDS, SCORES, SINGLE_RENDITION, GopRecord, mos_word
from ..quality.spreadsheet import as_cell
from ..quality.status import Event
from .logs import printable

_BAR_AFTER_S = 1.0
_NOTABLE_COST = 0.5  # half of the step from one word of the scale to the next


class Listing(Protocol):
    def add(self, report: GopRecord | Event) -> None: ...

    def finish(self) -> None: ...


def _event_line(event: Event) -> str:
    return printable(f"{event.kind.replace('_', ' ')}: {event.detail}")


class JsonLines:
    def add(self, report: GopRecord | Event) -> None:
        if isinstance(report, Event):
            print(_event_line(report), file=sys.stderr)
        else:
            print(json.dumps(report.to_json()))

    def finish(self) -> None:
        pass


class Csv:
    def __init__(self) -> None:
        self._started = False

    def add(self, report: GopRecord | Event) -> None:
        if isinstance(report, Event):
            print(_event_line(report), file=sys.stderr)
            return
        writer = csv.writer(sys.stdout, lineterminator="\n")
        if not self._started:
            writer.writerow(RECORD_FIELDS)
            self._started = True
        values = report.to_json() | {"flags": " ".join(report.flags)}
        writer.writerow(as_cell(value) for value in values.values())

    def finish(self) -> None:
        pass


class Table:
    _COLUMNS: ClassVar = {
        "start s": ">7",
        "secs": ">5",
        "size": ">9",
        "fps": ">5",
        "kbit/s": ">6",
        "QP": ">4",
        "lost": ">4",
        "class": "<10",
        "NR-B": ">4",
        "Ries": ">4",
        "MOS": ">4",
    }
    _FIRST_TO_GO = ("secs", "Ries", "NR-B", "class", "fps", "size")

    def __init__(self, *, hd_by_default: bool) -> None:
        self._hd_by_default = hd_by_default
        self._summaries: dict[str, _Summary] = defaultdict(_Summary)
        self._columns = dict(self._COLUMNS)
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
        for title in self._FIRST_TO_GO:
            if len(self._row(self._COLUMNS, max(CAUSES, key=len))) > width:
                del self._columns[title]

    def _row(self, cells: Iterable[str], note: str) -> str:
        by_title = dict(zip(self._COLUMNS, cells, strict=True))
        shown = (f"{by_title[title]:{layout}}" for title, layout in self._columns.items())
        return printable(f"{' '.join(shown)}  {note}".rstrip())

    def add(self, report: GopRecord | Event) -> None:
        if isinstance(report, Event):
            print(f"{'':7} -- {_event_line(report)}")
            return
        if not self._summaries:
            print(self._row(self._COLUMNS, "cause"))
        self._summaries[report.rendition].add(report)
        notes = [report.cause or "", *(f"[{flag}]" for flag in report.flags)]
        if not report.top_rendition:
            notes.append(f"({report.rendition})")
        cells = (
            _number(report.offset_s, 2),
            _number(report.duration_s, 2),
            _size(report),
            _number(report.fps, 1),
            _number(report.kbps, 0),
            _number(report.qp, 1),
            _number(report.frames_lost, 0),
            report.content_class or "-",
            *(_number(score, 2) for score in (report.nrb_mos, report.ries_mos, report.mos)),
        )
        print(self._row(cells, " ".join(filter(None, notes))))

    def finish(self) -> None:
        for rendition, summary in self._summaries.items():
            print("\nSummary" if rendition == SINGLE_RENDITION else printable(f"\nSummary of {rendition}"))
            for title, text in summary.lines().items():
                if text:
                    print(f"  {title:<10}{text}")
        if self._hd_by_default and any(each.is_small for each in self._summaries.values()):
            print("\nMOS is for an HD screen, on which this picture is small.")
            print("To judge the coding alone, add: --display native")


class _Summary:
    """Means are weighted by duration. Memory does not grow with the length of the source."""

    _MEANS = (*SCORES, "kbps", "fps", "qp", "mpeg_index", *(f"cost_{cause}" for cause in CAUSES))
    _TOTALS = (
        "duration_s",
        "frames",
        "packets_lost",
        "frames_lost",
        "frames_damaged",
        "stall_s",
        "freeze_s",
        "black_s",
    )

    def __init__(self) -> None:
        self._gops = 0
        self._sums: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._formats: Counter[str] = Counter()
        self._classes: dict[str, float] = defaultdict(float)
        self._worst: tuple[float, float] | None = None

    def add(self, record: GopRecord) -> None:
        self._gops += bool(record.frames)
        for name in self._MEANS:
            if (value := getattr(record, name)) is not None:
                self._sums[name] += value * record.duration_s
                self._seconds[name] += record.duration_s
        for name in self._TOTALS:
            self._sums[name] += getattr(record, name) or 0
        if record.codec and record.width:
            self._formats[f"{record.codec} {_size(record)}"] += 1
        if record.content_class:
            self._classes[record.content_class] += record.duration_s
        if record.mos is not None and (self._worst is None or record.mos < self._worst[0]):
            self._worst = (record.mos, record.offset_s)

    def _mean(self, name: str) -> float | None:
        return self._sums[name] / self._seconds[name] if self._seconds[name] else None

    @property
    def is_small(self) -> bool:
        return (self._mean("cost_resolution") or 0) >= _NOTABLE_COST

    def lines(self) -> dict[str, str]:
        sums, mos = self._sums, self._mean("mos")
        costs = sorted(((self._mean(f"cost_{cause}") or 0, cause) for cause in CAUSES), reverse=True)
        classes = sorted(self._classes.items(), key=lambda pair: -pair[1])
        faults = {
            "packets lost": sums["packets_lost"],
            "frames lost": sums["frames_lost"],
            "frames damaged": sums["frames_damaged"],
            "s stalled": sums["stall_s"],
            "s frozen": sums["freeze_s"],
            "s black": sums["black_s"],
        }
        return {
            "Video": f"{', '.join(name for name, _ in self._formats.most_common(3)) or 'unreadable'}, "
            f"{_number(self._mean('fps'), 1)} fps, {_number(self._mean('kbps'), 0)} kbit/s, "
            f"QP {_number(self._mean('qp'), 1)}",
            "Length": f"{sums['duration_s']:.1f} s, {sums['frames']:.0f} frames, {self._gops} GOPs",
            "Content": ", ".join(f"{name} {s / sum(self._classes.values()):.0%}" for name, s in classes[:3]),
            "Faults": ", ".join(f"{round(n, 1):.10g} {what}" for what, n in faults.items() if n)
            or "none found",
            "MOS": f"{mos:.2f} ({mos_word(mos)}); lowest {self._worst[0]:.2f} at {self._worst[1]:.1f} s"
            if mos is not None and self._worst
            else "-",
            "Costs": ", ".join(f"{cause} {cost:.2f}" for cost, cause in costs if cost >= 0.005),
            "NR-B": _number(self._mean("nrb_mos"), 2),
            "Ries": _number(self._mean("ries_mos"), 2),
            "MPEG": "" if (index := self._mean("mpeg_index")) is None else f"index {index:.3f}",
        }


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _size(record: GopRecord) -> str:
    return f"{record.width}x{record.height}" if record.width else "-"


def new_listing(output_format: str, *, hd_by_default: bool) -> Listing:
    if output_format == "table":
        return Table(hd_by_default=hd_by_default)
    return JsonLines() if output_format == "jsonl" else Csv()


@contextmanager
def progress_bar() -> Generator[Callable[[float], None]]:
    """Gives a function that takes the share done. The bar shows on a terminal, once a job proves long."""
    console = Console(stderr=True, soft_wrap=True)
    bar = Progress(
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # rows scroll above the bar; a pipe keeps its own
    )
    task = bar.add_task("", total=1)
    started = time.monotonic()

    def advance(share: float) -> None:
        bar.update(task, completed=min(share, 1))
        if console.is_terminal and time.monotonic() - started > _BAR_AFTER_S:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
