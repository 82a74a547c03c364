"""The report in a few lines, for a terminal and for the body of an e-mail."""

from collections.abc import Iterator

from ...storage.sla.results import ChannelReport, SlaFigures, SlaReport
from .words import Words, budget, counted, percent, score

_HEADINGS = ("Availability", "Coverage", "MOS share", "Mean MOS", "Budget left", "SLA")


def as_text(report: SlaReport, most_channels: int | None = None) -> str:
    words = Words(report)
    heading = f"{report.title}: {words.period} ({report.timezone})"
    if report.total is None:
        return f"{heading}\n\nNo channel was watched in this period.\n"
    channels = shown_channels(report, most_channels)
    rows = [("Channel", *_HEADINGS), *((each.channel, *_cells(each)) for each in channels)]
    if others := len(report.channels) - len(channels):
        rows.append((f"and {others} more", *[""] * len(_HEADINGS)))
    if len(report.groups) > 1:
        rows += [(f"{report.group_by}={each.group}", *_cells(each)) for each in report.groups if each.group]
    if len(report.channels) > 1:
        rows.append((f"All {counted(len(report.channels), 'channel')}", *_cells(report.total)))
    lines = [heading, "", *_aligned(rows), "", words.outcome, ""]
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def shown_channels(report: SlaReport, most: int | None) -> list[ChannelReport]:
    """Where not all fit, those that missed their targets come first."""
    if most is None or len(report.channels) <= most:
        return report.channels
    return sorted(report.channels, key=lambda each: each.verdict != "missed")[:most]


def _cells(figures: SlaFigures) -> tuple[str, ...]:
    return (
        percent(figures.availability, 3, figures.availability_target),
        percent(figures.coverage),
        percent(figures.share, 2, figures.share_target),
        score(figures.mos.mean),
        budget(figures.budget_left_s),
        figures.verdict,
    )


def _aligned(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures, verdict in rows:
        numbers = (cell.rjust(width) for cell, width in zip(figures, widths[1:-1], strict=True))
        yield "  ".join([name.ljust(widths[0]), *numbers, verdict]).rstrip()
