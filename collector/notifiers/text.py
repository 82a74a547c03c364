"""The wording that all notifiers share."""

import unicodedata
from datetime import UTC, datetime

from ...quality.alerting import Alert
from ...quality.periods import spell_length


def number(value: float) -> str:
    """A measurement as a message shows it."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 2):g}"


def one_line(text: str) -> str:
    """Without line breaks and control characters, which a header or a title cannot hold."""
    return "".join(" " if unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") else each for each in text)


def title(alert: Alert) -> str:
    state = "RESOLVED" if alert.resolved else alert.severity.upper()
    return one_line(f"[{state}] {alert.channel or 'gopwatch'}: {alert.summary}")


def lead(alert: Alert) -> str:
    """The first sentence of a message that has room for more than a title."""
    return one_line(f"This is over: {alert.summary}" if alert.resolved else alert.summary)


def facts(alert: Alert) -> dict[str, str]:
    """What is known of the alert, by caption."""
    known = {
        "Channel": alert.channel,
        "Rendition": alert.rendition,
        "Rule": alert.rule,
        "Value": None if alert.value is None else f"{alert.metric} {number(alert.value)}",
        "Baseline": None if alert.baseline is None else number(alert.baseline),
        "Cause": alert.cause,
        "Labels": ", ".join(f"{name}={value}" for name, value in alert.labels.items()),
        "Began": _moment(alert.started),
    }
    if alert.resolved:
        lasted = spell_length((alert.resolved - alert.started).total_seconds())
        known["Resolved"] = f"{_moment(alert.resolved)}, after {lasted} ({alert.resolution})"
    return {caption: one_line(text) for caption, text in known.items() if text}


def _moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
