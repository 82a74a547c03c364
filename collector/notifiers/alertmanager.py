"""Prometheus Alertmanager, through its API v2."""

import asyncio
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import Field

from ...quality.alerting import Alert
from .base import DeliveryError, Notification, Notifier, NotifierConfig, OneOrMany
from .http import Headers, SecretUrl, post_json
from .text import facts, number

_PATH = "/api/v2/alerts"
_LIFETIME = timedelta(minutes=4)  # four refreshes may fail before Alertmanager ends an alert by itself
_REPEAT_RESOLVED = timedelta(minutes=5)


class AlertmanagerConfig(NotifierConfig):
    url: Annotated[OneOrMany[SecretUrl], Field(min_length=1)] = Field(
        description="List every member of a cluster."
    )
    headers: Headers = Field(default_factory=dict)


class Alertmanager(Notifier[AlertmanagerConfig]):
    config_type = AlertmanagerConfig
    refresh_s = 60

    def __init__(self, config: AlertmanagerConfig) -> None:
        super().__init__(config)
        self._members = [each.get_secret_value() for each in config.url]
        self._resolved: dict[str, Alert] = {}  # repeated for a member that was away
        self._away: set[str] = set()  # a message that waited for their timeouts would hold up the next

    async def send(self, notification: Notification) -> None:
        alert = notification.alert
        answering = [each for each in self._members if each not in self._away]
        await self._post([alert], answering, [each for each in self._members if each in self._away])
        if alert.resolved:
            self._resolved[alert.key] = alert
        else:
            self._resolved.pop(alert.key, None)

    async def refresh(self, firing: Sequence[Alert]) -> None:
        oldest = datetime.now(UTC) - _REPEAT_RESOLVED
        self._resolved = {
            key: alert for key, alert in self._resolved.items() if alert.resolved and alert.resolved > oldest
        }
        if alerts := [*self._resolved.values(), *firing]:
            await self._post(alerts, self._members)

    async def _post(self, alerts: Sequence[Alert], *turns: Sequence[str]) -> None:
        """One member that takes them is enough: the members tell each other what they have sent."""
        body = [_postable(alert, datetime.now(UTC)) for alert in alerts]
        errors: list[DeliveryError] = []
        for members in turns:
            failures = await asyncio.gather(*(self._post_to(each, body) for each in members))
            if None in failures:
                return
            errors += filter(None, failures)
        raise max(errors, key=lambda error: error.retry)

    async def _post_to(self, base: str, body: list[dict[str, Any]]) -> DeliveryError | None:
        parts = urlsplit(base)
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        try:
            await post_json(url, body, headers=self.config.headers)
        except DeliveryError as error:
            self._away.add(base)
            return error
        self._away.discard(base)
        return None


def _postable(alert: Alert, now: datetime) -> dict[str, Any]:
    # The labels are the alert's identity, so whatever may change goes into the annotations.
    labels = {_label_name(name): value for name, value in alert.labels.items()}
    labels |= {"alertname": alert.rule, "channel": alert.channel, "severity": alert.severity}
    annotations = {caption.lower(): text for caption, text in facts(alert).items()}
    annotations["summary"] = f"{alert.channel or 'gopwatch'}: {alert.summary}"
    if alert.value is not None:
        annotations["value"] = number(alert.value)
    return {
        "labels": {name: value for name, value in labels.items() if value},
        "annotations": annotations,
        "startsAt": min(alert.started, now).isoformat(),
        "endsAt": (min(alert.resolved, now) if alert.resolved else now + _LIFETIME).isoformat(),
        "generatorURL": alert.url,
    }


def _label_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]|^(?=[0-9]|$)", "_", name)
