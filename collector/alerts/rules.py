"""The `alerts` section of the config, and the rules that are on without one."""

import hashlib
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...quality.alerting import Severity
from ...quality.record import RECORD_FIELDS, Cause, ContentClass
from ..config.fields import Seconds, Section
from ..notifiers.base import Name, OneOrMany
from .metrics import METRICS, is_score

Fault = Literal["down", "stalled", "freeze", "black", "loss"]
Positive = Annotated[float, Field(gt=0)]

FAULT_CAUSES: tuple[Cause, ...] = ("stall", "freeze", "black", "loss")

_CONDITIONS = ("below", "above", "drop", "drop_pct")
_DROPS = ("drop", "drop_pct")
# A key that makes sense only beside one of these others.
_NEEDS = {
    "clear_above": ("below",),
    "clear_below": ("above",),
    "clear_drop": _DROPS,
    "drop_if_starved": ("drop",),
    "baseline": _DROPS,
    "relearn_after": _DROPS,
    "ignore_causes": ("metric",),
}
_SHORTEST_DEFAULT_CLEAR_S = 10.0


class Rule(Section):
    """When to raise an alert, on which channels, and whom to tell."""

    name: Name
    when: Fault | None = Field(default=None, description="A fault, in place of a `metric`.")
    metric: str | None = Field(default=None, description="A number of the GOP record, such as mos.")
    below: float | None = Field(default=None, description="Fires under this level.")
    above: float | None = Field(default=None, description="Fires over this level.")
    drop: Positive | None = Field(default=None, description="Fires this far under the baseline.")
    drop_pct: Annotated[float, Field(gt=0, lt=100)] | None = Field(
        default=None, description="The same, in % of the baseline."
    )
    drop_if_starved: Annotated[float, Field(ge=0)] | None = Field(
        default=None, description="A smaller `drop` that counts while the encoder is short of bits."
    )
    baseline: Annotated[Seconds, Field(ge=10)] = Field(default=600.0, description="How far back it looks.")
    relearn_after: Seconds | None = Field(default=None, description="Then a drop becomes the baseline.")
    clear_above: float | None = Field(default=None, description="Clears `below`; by default the same.")
    clear_below: float | None = Field(default=None, description="Clears `above`; by default the same.")
    clear_drop: Annotated[float, Field(ge=0)] | None = Field(
        default=None, description="How near the baseline it must come back; by default half the drop."
    )
    hold: Seconds = Field(default=10.0, alias="for", description="How long it must last to fire.")
    clear_for: Seconds | None = Field(default=None, description="By default `for`, and at least 10s.")
    ignore_causes: OneOrMany[Cause] = Field(default=(), description="Such GOPs count neither way.")

    channels: OneOrMany[str] = Field(default=(), description="Names, or patterns with * and ?.")
    labels: dict[str, str] = Field(default_factory=dict[str, str])
    content_class: OneOrMany[ContentClass] = ()
    renditions: OneOrMany[str] = Field(
        default=(), description="`top`, `all` or names. By default `top` for a level, else `all`."
    )

    severity: Severity = "warning"
    notify: OneOrMany[str] | None = Field(default=None, description="Notifiers; by default all.")

    @field_validator("metric")
    @classmethod
    def _known_metric(cls, metric: str | None) -> str | None:
        if metric is None or metric in METRICS:
            return metric
        if metric in RECORD_FIELDS:
            raise ValueError(f"the metric {metric!r} is not a number, so it has no level and no baseline")
        nearest = get_close_matches(metric.lower(), METRICS, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "use a record field such as mos, qp or kbps"
        raise ValueError(f"unknown metric {metric!r}; {hint}")

    @field_validator("below", "above", "clear_above", "clear_below")
    @classmethod
    def _on_the_scale(cls, level: float | None, info: ValidationInfo) -> float | None:
        metric = info.data.get("metric")
        if level is not None and metric and is_score(metric) and not 1 <= level <= 5:
            raise ValueError(f"{metric} runs from 1 to 5, so {info.field_name} cannot be {level:g}")
        return level

    @field_validator("clear_above", "clear_below", "clear_drop", "drop_if_starved")
    @classmethod
    def _on_the_right_side(cls, level: float | None, info: ValidationInfo) -> float | None:
        key = info.field_name or ""
        for other in _NEEDS[key]:
            limit = info.data.get(other)
            if level is None or limit is None:
                continue
            if level < limit if other == "below" else level > limit:
                side = "at least" if other == "below" else "at most"
                raise ValueError(
                    f"{key} ({level:g}) is on the wrong side: it must be {side} {other} ({limit:g})"
                )
        return level

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        conditions = [key for key in _CONDITIONS if key in given]
        if (self.when is None) == (self.metric is None):
            raise ValueError("a rule needs either `metric` or `when` (down, stalled, freeze, black or loss)")
        if self.when and conditions:
            raise ValueError(f"`{conditions[0]}` goes with `metric`, not with `when`")
        if self.metric and len(conditions) != 1:
            raise ValueError("a rule on a metric needs exactly one of below, above, drop and drop_pct")
        for key, others in _NEEDS.items():
            if key in given and given.isdisjoint(others):
                raise ValueError(f"`{key}` goes with {' or '.join(f'`{each}`' for each in others)}")
        return self

    @property
    def is_drop(self) -> bool:
        return self.drop is not None or self.drop_pct is not None

    @property
    def is_outage(self) -> bool:
        return self.when in ("down", "stalled")

    @property
    def clear_hold(self) -> float:
        return max(self.hold, _SHORTEST_DEFAULT_CLEAR_S) if self.clear_for is None else self.clear_for

    @property
    def fingerprint(self) -> str:
        """Changes when what the rule measures does, which makes its baselines and its alerts void.

        It is stored, so another way to work it out would resolve every alert at an upgrade.
        """
        conditions = [key for key in _CONDITIONS if getattr(self, key) is not None]
        meaning = self.when, self.metric, conditions, self.renditions
        return hashlib.sha256(repr(meaning).encode()).hexdigest()[:12]

    def covers_rendition(self, rendition: str, top: bool) -> bool:
        if not self.renditions:
            return top or self.below is self.above is None
        return "all" in self.renditions or rendition in self.renditions or (top and "top" in self.renditions)


def _default(name: str, **settings: Any) -> Rule:
    return Rule(name=f"default-{name}", **settings)


DEFAULT_DOWN = _default("down", when="down", hold=5, severity="critical")
DEFAULT_RULES = (
    DEFAULT_DOWN,
    # Longer than one stall can last before it is an outage, so this one is for repeated stalls.
    _default("stalled", when="stalled", hold=20, clear_for=60),
    _default("freeze", when="freeze", hold=8, severity="critical"),
    _default("black", when="black", hold=8, severity="critical"),
    _default("loss", when="loss", hold=10, clear_for=20),
    _default(
        "mos-drop",
        metric="mos",
        drop=1.0,
        drop_if_starved=0,
        hold=10,
        relearn_after="24h",
        ignore_causes=FAULT_CAUSES,  # each has its own rule above
    ),
)


def with_defaults(rules: Sequence[Rule]) -> list[Rule]:
    """The user's rules, then each default rule whose name they have not taken."""
    taken = {rule.name for rule in rules}
    return [*rules, *(rule for rule in DEFAULT_RULES if rule.name not in taken)]
