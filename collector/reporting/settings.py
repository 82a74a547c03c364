"""The `sla` and `reports` sections of the config."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...dashboards.reports.kinds import Format
from ...quality.periods import Period, Unit
from ...storage.sla.terms import Override, Scope, Targets, Terms
from ..alerts.maintenance import Maintenance
from ..alerts.settings import Problem, hint
from ..config.fields import ConfigPath, Seconds, Section, TimeZone
from ..notifiers.base import Name, NotifierConfig, OneOrMany
from ..notifiers.mail import Address, EmailConfig

_ADVERBS = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter", "yearly": "year"}


def _without_sign(value: Any) -> Any:
    return value.strip().removesuffix("%").strip() if isinstance(value, str) else value


def _not_a_fraction(value: float) -> float:
    if 0 < value <= 1:
        raise ValueError(f"write it in per cent: {value * 100:g}, not {value:g}")
    return value


def _on_a_bin_edge(mos: float) -> float:
    if abs(mos * 20 - round(mos * 20)) > 1e-9:
        raise ValueError(f"the history keeps scores in steps of 0.05; write {round(mos * 20) / 20:g}")
    return mos


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .-]{0,59}", name):
        raise ValueError("it names the files, so use up to 60 letters, digits, spaces, dots and hyphens")
    return name


def _unit(value: Any) -> Any:
    return _ADVERBS.get(value.lower(), value.lower()) if isinstance(value, str) else value


Percent = Annotated[
    float,
    Field(ge=0, le=100),
    BeforeValidator(_without_sign, json_schema_input_type=float | str),
    AfterValidator(_not_a_fraction),
]
Mos = Annotated[float, Field(gt=1, le=5), AfterValidator(_on_a_bin_edge)]


class _Targets(Section):
    availability: Percent | None = Field(default=None, description="% of the observed time; 99.9 by default.")
    mos: Mos | None = Field(default=None, description="3.5 by default.")
    share: Percent | None = Field(default=None, description="% of the time at `mos` or more; 99 by default.")
    freeze_limit: Annotated[Seconds, Field(le=366 * 86400)] | None = Field(
        default=None, description="A longer freeze or black is unavailable; 10s by default."
    )

    def given(self) -> dict[str, float]:
        values = {
            "availability": self.availability,
            "mos": self.mos,
            "share": self.share,
            "freeze_limit_s": self.freeze_limit,
        }
        return {name: value for name, value in values.items() if value is not None}


class _Selection(Section):
    channels: OneOrMany[str] = Field(default=(), description="Names, or patterns with * and ?.")
    labels: dict[str, str] = Field(default_factory=dict[str, str])


class OwnTargets(_Targets, _Selection):
    """Other targets for some channels. Of several entries that match, the later wins, key by key."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.channels or self.labels):
            raise ValueError("say with `channels` or `labels` whose targets these are")
        if not self.given():
            raise ValueError("give at least one of availability, mos, share and freeze_limit")
        return self


class Sla(_Targets):
    timezone: TimeZone = Field(default="UTC", description="Where a report's days begin.")
    group_by: Name = Field(default="customer", description="The label by which channels are added up.")
    targets: tuple[OwnTargets, ...] = ()

    def terms(self, configured: frozenset[str], maintenance: Sequence[Maintenance]) -> Terms:
        return Terms(
            timezone=self.timezone,
            group_by=self.group_by,
            targets=Targets(**self.given()),
            overrides=tuple(Override(each.channels, each.labels, each.given()) for each in self.targets),
            configured=configured,
            # Single windows only: a recurring one does not reach back to before it was set up.
            maintenance=tuple(
                each
                for window in maintenance
                if window.start
                for each in window.occurrences(window.start, window.start)
            ),
        )


class Schedule(_Selection):
    """A report that goes out after each day, week, month, quarter or year."""

    name: Annotated[str, AfterValidator(_file_name)]
    every: Annotated[Unit, BeforeValidator(_unit)]
    title: Annotated[str, Field(max_length=200)] | None = Field(
        default=None, description="The report's heading."
    )
    timezone: TimeZone | None = Field(default=None, description="By default that of `sla`.")
    group_by: Name | None = None
    formats: Annotated[OneOrMany[Format], Field(min_length=1)] = ("html", "csv")
    folder: ConfigPath | None = Field(default=None, description="Where the files go.")
    notify: str | None = Field(default=None, description="The name of a notifier of the type `email`.")
    to: OneOrMany[Address] = Field(default=(), description="By default the notifier's recipients.")

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if self.to and not self.notify:
            raise ValueError("`to` needs `notify`, the name of an email notifier")
        if not (self.folder or self.notify):
            raise ValueError("a report needs a `folder`, or `notify` with the name of an email notifier")
        return self

    def scope(self, period: Period, timezone: str) -> Scope:
        return Scope(
            period=period,
            timezone=timezone,
            channels=self.channels,
            labels=self.labels,
            group_by=self.group_by,
            title=self.title,
        )


def schedule_problems(
    schedules: Sequence[Schedule], notifiers: Sequence[NotifierConfig]
) -> Iterator[Problem]:
    mailers = [each.name for each in notifiers if isinstance(each, EmailConfig)]
    seen: set[str] = set()
    for index, schedule in enumerate(schedules):
        if schedule.name in seen:
            yield ("reports", index, "name"), f"the name {schedule.name!r} is used twice"
        seen.add(schedule.name)
        if schedule.notify and schedule.notify not in mailers:
            problem = f"no email notifier is named {schedule.notify!r}; {hint(schedule.notify, mailers)}"
            yield ("reports", index, "notify"), problem
