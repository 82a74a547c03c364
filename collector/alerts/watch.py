"""One rule on one channel: a judge for each rendition, and at most one alert."""

from datetime import datetime

from ...quality.alerting import Alert
from ...quality.record import GopRecord
from ...quality.status import StateChange
from .judges import GopJudge, Judge, LossJudge, OutageJudge, PictureJudge
from .metric_judges import DropJudge, LevelJudge
from .rules import Rule

Baselines = dict[str, list[tuple[float, float]]]  # by rendition: the mean and the seconds of each

_TOP = ""
_GONE_AFTER_S = 600.0


class Watch:
    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.is_outage = rule.is_outage
        self.alert: Alert | None = None
        self.judges: dict[str, Judge] = {}
        self._is_drop = rule.is_drop
        self._awaits_top = False

    @property
    def holds(self) -> bool:
        return self._awaits_top or any(judge.hold.active for judge in self.judges.values())

    def observe_gop(self, record: GopRecord, now: datetime, elapsed: float) -> bool:
        """Whether the record may fire or resolve an alert."""
        if not self.rule.covers_rendition(record.rendition, record.top_rendition):
            return False
        # A baseline belongs to one rung of the ladder; a level applies to whichever rung is on top.
        key = _TOP if record.top_rendition and not self._is_drop else record.rendition
        judge = self.judges.get(key) or self._add(key, None if record.top_rendition else record.rendition)
        assert isinstance(judge, GopJudge)
        if self._awaits_top and record.top_rendition and self.alert:
            self._awaits_top, judge.rendition = False, None
            judge.resume(self.alert)
        judge.observe(record, now, elapsed)
        return judge.hold.active != (self.alert is not None)

    def observe_state(self, change: StateChange, now: datetime, elapsed: float) -> None:
        key = change.rendition or _TOP
        if self.is_outage and self.rule.covers_rendition(key, change.rendition is None):
            judge = self.judges.get(key) or self._add(key, change.rendition)
            assert isinstance(judge, OutageJudge)
            judge.observe(change, now, elapsed)
        # A lower rendition also ends whenever its channel fails, so it is given time to come back.
        if change.state in ("unknown", "connecting", "ended"):
            self.start_over(change.rendition)

    def start_over(self, rendition: str | None) -> None:
        """Forget what was building up on a rendition, or on all. A firing alert keeps its grounds."""
        for judge in self.judges.values():
            if rendition in (None, judge.rendition) and not (self.alert and judge.hold.active):
                judge.start_over()

    def tick(self, now: datetime, elapsed: float, playing_s: float) -> None:
        for key, judge in list(self.judges.items()):
            judge.tick(now, elapsed)
            if key != _TOP and not (self.is_outage and judge.waiting):
                judge.unheard_s += playing_s
                if judge.unheard_s > _GONE_AFTER_S:  # it has left the ladder
                    del self.judges[key]

    def adopt(self, alert: Alert) -> None:
        """Follow an alert that fired before a restart or on another collector."""
        self.alert = alert
        if self.holds:
            return
        if self._is_drop and alert.rendition is None:
            self._awaits_top = True  # its name comes with its first record
        else:
            key = alert.rendition or _TOP
            (self.judges.get(key) or self._add(key, alert.rendition)).resume(alert)

    def baselines(self) -> Baselines:
        return {
            key: [(each.mean, each.seconds) for each in judge.baselines]
            for key, judge in self.judges.items()
            if isinstance(judge, DropJudge)
        }

    def restore(self, baselines: Baselines) -> None:
        for key, saved in baselines.items():
            judge = self._add(key, key)
            if isinstance(judge, DropJudge):
                for baseline, (mean, seconds) in zip(judge.baselines, saved, strict=False):
                    baseline.mean, baseline.seconds = mean, seconds

    def _add(self, key: str, rendition: str | None) -> Judge:
        judge = _new_judge(self.rule, rendition)
        judge.rendition = rendition
        self.judges[key] = judge
        return judge


def _new_judge(rule: Rule, rendition: str | None) -> Judge:
    if rule.is_outage:
        return OutageJudge(rule, rendition)
    if rule.when:
        return LossJudge(rule) if rule.when == "loss" else PictureJudge(rule)
    return DropJudge(rule) if rule.is_drop else LevelJudge(rule)
