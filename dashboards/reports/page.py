"""The report as HTML that needs nothing else: no script, font or picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nlargest
from typing import Generic, TypeVar

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...storage.sla.results import Dip, Exclusion, Incident, SlaReport
from . import words
from .charts import Canvas
from .text import shown_channels

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'"
_MOST_LISTED = 50

Entry = TypeVar("Entry", Incident, Dip, Exclusion)

_templates = Environment(
    loader=PackageLoader(__name__.rpartition(".")[0]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_FILTERS = ("name", "percent", "goal", "score", "duration", "budget", "counted", "verdict")
_templates.filters.update({name: getattr(words, name) for name in _FILTERS})


@dataclass(frozen=True, slots=True)
class _Shortlist(Generic[Entry]):
    """The longest entries in the order of time, and the sum of the others."""

    shown: list[Entry]
    others: int
    others_s: float


def page(report: SlaReport) -> str:
    return _templates.get_template("report.html").render(
        report=report, words=words.Words(report), canvas=Canvas(report), shortlist=_shortlist, policy=POLICY
    )


def cover_letter(report: SlaReport, most_channels: int) -> str:
    """The body of the e-mail that carries a report of at least one channel."""
    return _templates.get_template("mail.html").render(
        report=report, words=words.Words(report), channels=shown_channels(report, most_channels)
    )


def _shortlist(entries: Sequence[Entry]) -> _Shortlist[Entry]:
    shown = sorted(
        nlargest(_MOST_LISTED, entries, key=lambda each: each.seconds), key=lambda each: each.start
    )
    others_s = sum(each.seconds for each in entries) - sum(each.seconds for each in shown)
    return _Shortlist(shown, len(entries) - len(shown), others_s)
