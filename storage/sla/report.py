"""From the stored history to a report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from difflib import get_close_matches
from zoneinfo import ZoneInfo

from ...quality.alerting import Silence, selects
from ...quality.errors import UsageError
from ...quality.periods import Period
from ..distributions import distributions
from ..queries import Queries
from ..results import Episode, StateInterval, StoredChannel
from ..schema import MINUTES, ceil_time, floor_time
from ..spans import Span, horizons, kept_levels
from ..sql import run
from .account import Account, figures_of
from .course import Course, read_courses
from .picture import Picture
from .results import ChannelReport, GroupReport, SlaReport
from .steps import Steps, steps_of
from .terms import Scope, Targets, Terms
from .timeline import Stretch, exclusions, incidents, timeline

_STORING_TAKES = timedelta(seconds=5)


class NoSuchChannel(UsageError):
    """Nothing that was ever watched has the name or the labels asked for."""


@dataclass(frozen=True, slots=True)
class _Subject:
    stored: StoredChannel
    targets: Targets
    watched: Period | None  # from its first state to its last


def build_report(history: Queries, terms: Terms, scope: Scope, now: datetime) -> SlaReport:
    """It blocks. A period that is still running is reported up to `now`."""
    if scope.period.start >= now:
        raise UsageError("that period has not begun")
    period = Period(scope.period.start, min(scope.period.end, now))
    steps = steps_of(period, ZoneInfo(scope.timezone))
    subjects = _subjects(history, terms, scope, period)
    accounts = _accounts(history, subjects, _timelines(history, terms, subjects, period, now), steps)
    channels = {each.stored.channel: _channel_report(each) for each in accounts}

    def group_report(name: str | None, members: Sequence[Account]) -> GroupReport:
        names = [each.stored.channel for each in members]
        missed = sum(channels[each].verdict == "missed" for each in names)
        pooled = GroupReport(group=name, channels=names, channels_missed=missed, **figures_of(members))
        # Good channels must not hide a bad one.
        return replace(pooled, verdict="missed") if missed else pooled

    group_by = scope.group_by or terms.group_by
    groups: dict[str | None, list[Account]] = defaultdict(list)
    for each in accounts:
        groups[each.stored.labels.get(group_by)].append(each)
    names = sorted(groups, key=lambda name: (name is None, name)) if any(groups) else []
    return SlaReport(
        title=scope.title or ", ".join([*scope.labels.values(), *scope.channels]) or "All channels",
        start=period.start,
        end=period.end,
        timezone=scope.timezone,
        generated=now,
        complete=scope.period.end <= now,
        step=steps.unit,
        group_by=group_by,
        channels=list(channels.values()),
        groups=[group_report(name, groups[name]) for name in names],
        total=group_report(None, accounts) if accounts else None,
    )


def _channel_report(account: Account) -> ChannelReport:
    return ChannelReport(
        channel=account.stored.channel,
        labels=account.stored.labels,
        freeze_limit_s=account.targets.freeze_limit_s,
        incidents=incidents(account.stretches),
        dips=account.course.dips,
        exclusions=exclusions(account.stretches),
        **figures_of([account]),
    )


def _subjects(history: Queries, terms: Terms, scope: Scope, period: Period) -> list[_Subject]:
    """The chosen channels that existed in the period, and any that was asked for by name."""
    with history.database.reading() as connection:
        select = """SELECT channel, min(started), max(ended) FROM state_intervals
                    WHERE rendition = '' GROUP BY channel HAVING min(started) < :end"""
        watched = {name: Period(*span) for name, *span in run(connection, select, end=period.end)}
    monitor_went_on = any(each.end > period.start for each in watched.values())

    def existed(stored: StoredChannel) -> bool:
        if stored.channel not in watched or (stored.removed or period.end) <= period.start:
            return False
        # A collector marks those that left its config as removed, but only if its own data directory
        # remembers them. After a move or a lost disk they would haunt every report as never observed.
        left_behind = monitor_went_on and watched[stored.channel].end <= period.start
        return not left_behind or stored.channel in terms.configured

    return [
        _Subject(each, terms.targets_for(each.channel, each.labels), watched.get(each.channel))
        for each in _chosen(history.channels(), scope)
        if existed(each) or each.channel in scope.channels
    ]


def _chosen(known: list[StoredChannel], scope: Scope) -> list[StoredChannel]:
    names = [each.channel for each in known]
    for pattern in scope.channels:
        if {"*", "?"}.isdisjoint(pattern) and pattern not in names:
            nearest = get_close_matches(pattern, names, n=1)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise NoSuchChannel(f"no channel named {pattern!r} was ever watched{hint}")
    # A name that holds * or ? means itself, or it could pull another customer's channel into the report.
    patterns = tuple(each for each in scope.channels if each not in names)
    wanted = set(scope.channels or names) | {
        each for each in names if patterns and selects(patterns, {}, each, {})
    }
    chosen = [
        each for each in known if each.channel in wanted and scope.labels.items() <= each.labels.items()
    ]
    if not chosen and (scope.channels or scope.labels):
        asked = [*scope.channels, *(f"{name}={value}" for name, value in scope.labels.items())]
        raise NoSuchChannel(f"no channel matches {', '.join(map(repr, asked))}")
    return chosen


def _timelines(
    history: Queries, terms: Terms, subjects: list[_Subject], period: Period, now: datetime
) -> dict[str, list[Stretch]]:
    only = subjects[0].stored.channel if len(subjects) == 1 else None
    states: dict[str, list[StateInterval]] = defaultdict(list)
    for interval in history.states(only, period.start, period.end):
        states[interval.channel].append(interval)
    episodes: dict[str, list[Episode]] = defaultdict(list)
    shortest_s = min((each.targets.freeze_limit_s for each in subjects), default=0)
    for episode in history.episodes(only, period.start, period.end, longer_than_s=shortest_s):
        episodes[episode.channel].append(episode)
    maintenance = _maintenance(history, terms, period)

    timelines: dict[str, list[Stretch]] = {}
    for subject in subjects:
        name, labels = subject.stored.channel, subject.stored.labels
        unwatched = StateInterval(channel=name, start=period.start, end=period.end, state="unknown")
        timelines[name] = timeline(
            (_explained(each, subject, now) for each in states[name] or [unwatched]),
            episodes[name],
            (each for each in maintenance if each.covers_channel(name, labels)),
            subject.targets.freeze_limit_s,
        )
    return timelines


def _maintenance(history: Queries, terms: Terms, period: Period) -> list[Silence]:
    """A stored window wins over the config's, since it may have been ended early."""
    with history.database.reading() as connection:
        select = "SELECT id FROM silences WHERE id = ANY(:ids)"
        stored = set(run(connection, select, ids=[each.id for each in terms.maintenance]).scalars())
    unstored = [each for each in terms.maintenance if each.id not in stored]
    return [
        each for each in history.silences(period.start, period.end) + unstored if each.kind == "maintenance"
    ]


def _explained(interval: StateInterval, subject: _Subject, now: datetime) -> StateInterval:
    if interval.state != "unknown" or interval.reason:
        return interval
    removed = subject.stored.removed
    if subject.watched is None or interval.end <= subject.watched.start:
        reason = "the channel was not watched yet"
    elif removed and interval.start >= removed:
        reason = "the channel was no longer watched"
    elif now - interval.start < _STORING_TAKES:
        reason = "not stored yet"
    else:
        reason = "the monitor was not watching"
    return replace(interval, reason=reason)


def _accounts(
    history: Queries, subjects: list[_Subject], timelines: dict[str, list[Stretch]], steps: Steps
) -> list[Account]:
    pictures: dict[str, list[Picture]] = defaultdict(list)
    courses: dict[str, Course] = {}
    # One transaction, so that the dips add up to the share while a collector writes.
    with history.database.reading() as connection:
        alike: dict[tuple[tuple[Span, ...], float], list[str]] = defaultdict(list)
        expired = horizons(connection)
        for each in subjects:
            spans = tuple(_scored_spans(timelines[each.stored.channel], expired))
            alike[spans, each.targets.mos].append(each.stored.channel)
        for (spans, mos_target), names in alike.items():
            courses |= read_courses(connection, names, list(spans), steps, mos_target)
            for found in distributions(connection, spans, names):
                pictures[found.channel].append(Picture.of(found, mos_target))
    return [
        Account(each.stored, each.targets, steps, timelines[name], pictures[name], courses[name])
        for each in subjects
        for name in [each.stored.channel]
    ]


def _scored_spans(stretches: list[Stretch], expired: dict[str, datetime]) -> Iterator[Span]:
    """The period without its maintenance, widened to whole minutes so that roll-ups give the same."""
    start, end = stretches[0].start, stretches[-1].end
    for each in stretches:
        if each.kind == "maintenance":
            step_s = max(MINUTES.step_s, kept_levels(expired, each.start)[0].step_s)
            if start < (before := floor_time(each.start, step_s)):
                yield start, before
            start = ceil_time(each.end, step_s)
    if start < end:
        yield start, end
