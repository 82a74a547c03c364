"""The alerting sections of the config, taken together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from ..notifiers import NotifierConfig
from .maintenance import Maintenance
from .rules import Rule, with_defaults

Problem = tuple[tuple[str | int, ...], str]


@dataclass(frozen=True, kw_only=True)
class AlertSettings:
    alerts: Sequence[Rule] = ()
    notifiers: Sequence[NotifierConfig] = ()
    maintenance: Sequence[Maintenance] = ()
    default_alerts: bool = True
    public_url: str = "http://127.0.0.1:8470"  # where links in messages point

    @property
    def rules(self) -> list[Rule]:
        """Every rule in force."""
        return with_defaults(self.alerts) if self.default_alerts else list(self.alerts)

    def problems(self) -> Iterator[Problem]:
        """Mistakes that only show across entries, each with its place in the config."""
        sections = {"alerts": self.alerts, "notifiers": self.notifiers, "maintenance": self.maintenance}
        for section, entries in sections.items():
            seen: set[str] = set()
            for index, entry in enumerate(entries):
                if entry.name in seen:
                    yield (section, index, "name"), f"the name {entry.name!r} is used twice"
                seen.add(entry.name)
        notifiers = [each.name for each in self.notifiers]
        for index, rule in enumerate(self.alerts):
            yield from _unknown("notifier", rule.notify or (), notifiers, ("alerts", index, "notify"))
        rules = [each.name for each in self.rules]
        for index, window in enumerate(self.maintenance):
            yield from _unknown("rule", window.rules, rules, ("maintenance", index, "rules"))


def _unknown(
    kind: str, names: Sequence[str], known: list[str], place: tuple[str | int, ...]
) -> Iterator[Problem]:
    for name in names:
        if name not in known:
            yield place, f"unknown {kind} {name!r}; {hint(name, known)}"


def hint(name: str, known: Sequence[str]) -> str:
    nearest = get_close_matches(name, known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"defined: {', '.join(known) or 'none'}"
