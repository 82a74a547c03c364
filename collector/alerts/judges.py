"""A judge follows one rule on one rendition, and knows whether the rule's condition holds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime

from ...quality.alerting import Alert
from ...quality.periods import spell_length
from ...quality.record import Cause, GopRecord
from ...quality.status import StateChange
from ..notifiers.text import number
from .hold import Hold, Verdict
from .metrics import METRICS
from .rules import Rule

OUT = ("stalled", "down")

_VISIBLE_COST = 0.25
_HEAVY_LOSS_PCT = 0.5
# When a whole channel fails, its lower renditions may be seen to fail first. That is one outage.
_RENDITION_GRACE_S = 15.0
_LONGEST_STEP_S = 5.0  # a longer gap between two looks is time that the monitor lost


@dataclass(frozen=True, slots=True)
class Finding:
    summary: str
    metric: str
    value: float | None
    cause: Cause | None
    threshold: float | None = None
    baseline: float | None = None


class Judge(ABC):
    def __init__(self, rule: Rule, hold: Hold) -> None:
        self.rule = rule
        self.hold = hold
        self.rendition: str | None = None  # None for the channel itself, which is its top rendition
        self.waiting = False  # no media is playing
        self.unheard_s = 0.0  # for which the channel has played without a word of this rendition

    @abstractmethod
    def finding(self) -> Finding:
        """What is wrong, while the hold is active."""

    @abstractmethod
    def tick(self, now: datetime, elapsed: float) -> None: ...

    def resume(self, alert: Alert) -> None:
        """Take over an alert that is already firing: it ends only on evidence."""
        self.hold.active = True

    def start_over(self) -> None:
        self.hold.reset()


class OutageJudge(Judge):
    """`when: down` and `when: stalled`, from the states that the probe reports."""

    def __init__(self, rule: Rule, rendition: str | None) -> None:
        grace = _RENDITION_GRACE_S if rendition and rule.when == "down" else 0
        super().__init__(rule, Hold(rule.hold + grace, rule.clear_hold, intermittent=True))
        self.rendition = rendition
        self._state: StateChange | None = None
        self._fault: StateChange | None = None
        self._out_since: datetime | None = None
        self._counted = 0.0
        self._now: datetime | None = None

    def observe(self, change: StateChange, now: datetime, elapsed: float) -> None:
        self.tick(now, elapsed)
        if self.rule.when == change.state == "stalled" and not self.waiting:
            # A stall is reported once it has lasted a while, dated back to its start.
            self._counted -= max((now - change.time).total_seconds(), 0)
        self._state, self.unheard_s = change, 0.0
        self.waiting = change.state in OUT
        self._out_since = min(self._out_since or now, change.time) if self.waiting else None
        self.tick(now, elapsed)

    def tick(self, now: datetime, elapsed: float) -> None:
        seconds = min(elapsed - self._counted, _LONGEST_STEP_S)
        self._counted, self._now = elapsed, now
        state = self._state and self._state.state
        if state in ("down", self.rule.when):
            self._fault = self._state
            self.hold.add(Verdict.BAD, seconds, self._out_since or now, elapsed)
        elif state == "up":
            self.hold.add(Verdict.GOOD, seconds, now, elapsed)
        elif state == "stalled":
            self.hold.add(Verdict.BETWEEN, 0, now, elapsed)

    def finding(self) -> Finding:
        reason = f": {self._fault.reason}" if self._fault and self._fault.reason else ""
        if self.rule.when == "stalled":
            return Finding(
                f"Stalled for {spell_length(self.hold.bad_s)}{reason}", "stall_s", self.hold.bad_s, "stall"
            )
        seconds = (self._now - self.hold.began).total_seconds() if self._now and self.hold.began else 0
        return Finding(f"Down{reason}", "stall_s", max(seconds, self.hold.bad_s), "stall")


class GopJudge(Judge):
    """A judge of GOP records."""

    def __init__(self, rule: Rule) -> None:
        super().__init__(rule, Hold(rule.hold, rule.clear_hold, intermittent=rule.when == "loss"))
        self._last_bad: GopRecord | None = None
        self._last_good: GopRecord | None = None

    def observe(self, record: GopRecord, now: datetime, elapsed: float) -> None:
        self.unheard_s = 0.0
        self.rendition = None if record.top_rendition else record.rendition
        self.waiting = is_stall(record)
        rule = self.rule
        # A fault may itself change the class, so a firing alert is followed in every class.
        if rule.content_class and record.content_class not in rule.content_class and not self.hold.active:
            self.hold.reset()
            return
        verdict = None if any(suffers(record, each) for each in rule.ignore_causes) else self._judge(record)
        if verdict is None:
            self.hold.doubt()
            return
        if verdict is Verdict.BAD:
            self._last_bad = record
        elif verdict is Verdict.GOOD and not self.hold.active:
            self._last_good = record
        self.hold.add(verdict, self._seconds(record, verdict), record.time or now, elapsed)
        self._learn(record)

    def tick(self, now: datetime, elapsed: float) -> None:
        self.hold.check_deadline(elapsed)

    @abstractmethod
    def _judge(self, record: GopRecord) -> Verdict | None:
        """None when the record does not tell."""

    def _seconds(self, record: GopRecord, verdict: Verdict) -> float:
        return record.duration_s

    def _learn(self, record: GopRecord) -> None:
        """Called after each verdict."""


class PictureJudge(GopJudge):
    """`when: freeze` and `when: black`."""

    def _affected_s(self, record: GopRecord) -> float | None:
        if self.rule.when == "black":
            return record.black_s
        # A black picture stands still too, but it is one fault.
        return record.freeze_s and (record.freeze_s if record.freeze_s > (record.black_s or 0) else 0)

    def _judge(self, record: GopRecord) -> Verdict | None:
        seconds = self._affected_s(record)
        if seconds is None or self.waiting:
            return None
        return Verdict.BAD if seconds > 0 else Verdict.GOOD

    def _seconds(self, record: GopRecord, verdict: Verdict) -> float:
        return self._affected_s(record) or record.duration_s

    def finding(self) -> Finding:
        seconds = self.hold.bad_s
        if self.rule.when == "black":
            return Finding(f"Black picture for {spell_length(seconds)}", "black_s", seconds, "black")
        return Finding(f"Frozen picture for {spell_length(seconds)}", "freeze_s", seconds, "freeze")


class LossJudge(GopJudge):
    """`when: loss`: loss that a viewer would see."""

    def _judge(self, record: GopRecord) -> Verdict | None:
        if self.waiting or record.packets_dropped:
            return None
        heavy = (METRICS["loss_pct"](record) or 0) >= _HEAVY_LOSS_PCT
        return Verdict.BAD if heavy or suffers(record, "loss") else Verdict.GOOD

    def finding(self) -> Finding:
        shares = {
            "loss_pct": "packets lost",
            "frame_loss_pct": "frames lost",
            "damaged_pct": "frames damaged",
        }
        summary = f"Loss spoiled {spell_length(self.hold.bad_s)} of video"
        for metric, caption in shares.items():
            if self._last_bad and (value := METRICS[metric](self._last_bad)):
                return Finding(f"{summary}: {number(value)} % of {caption}", metric, value, "loss")
        return Finding(summary, "loss_pct", None, "loss")


def is_stall(record: GopRecord) -> bool:
    return not record.frames and bool(record.stall_s)


def cost(record: GopRecord, cause: Cause) -> float:
    return getattr(record, f"cost_{cause}") or 0.0


def suffers(record: GopRecord, cause: Cause) -> bool:
    """Whether a viewer would notice it, even if something else costs more."""
    return record.cause == cause or cost(record, cause) >= _VISIBLE_COST
