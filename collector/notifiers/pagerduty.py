"""PagerDuty's Events API v2."""

import hashlib
import socket
from typing import Any

from pydantic import Field, SecretStr, field_validator

from .base import Notification, Notifier, NotifierConfig
from .http import SecretUrl, post_json
from .text import facts, one_line

_ACTIONS = {"firing": "trigger", "acknowledged": "acknowledge", "resolved": "resolve"}
_LONGEST_KEY = 255
_LONGEST_SUMMARY = 1024


class PagerDutyConfig(NotifierConfig):
    routing_key: SecretStr = Field(description="The integration key of Events API v2.")
    url: SecretUrl = SecretStr("https://events.pagerduty.com/v2/enqueue")

    @field_validator("routing_key")
    @classmethod
    def _whole(cls, secret: SecretStr) -> SecretStr:
        key = secret.get_secret_value().strip()
        if len(key) != 32:
            raise ValueError(f"an Events API v2 integration key has 32 characters; this one has {len(key)}")
        return SecretStr(key)


class PagerDuty(Notifier[PagerDutyConfig]):
    config_type = PagerDutyConfig
    changes = ("firing", "acknowledged", "resolved")
    pause_s = 0.5
    read_by_people = True

    async def send(self, notification: Notification) -> None:
        alert = notification.alert
        event: dict[str, Any] = {
            "routing_key": self.config.routing_key.get_secret_value(),
            "event_action": _ACTIONS[notification.change],
            "dedup_key": _dedup_key(alert.key),
        }
        if notification.change == "firing":
            event["payload"] = {
                "summary": one_line(f"{alert.channel or 'gopwatch'}: {alert.summary}")[:_LONGEST_SUMMARY],
                "source": socket.gethostname(),
                "severity": alert.severity,
                "timestamp": alert.started.isoformat(),
                "class": alert.rule,
                "custom_details": facts(alert),
            }
            event["links"] = [{"href": alert.url, "text": "Open in gopwatch"}]
        await post_json(self.config.url.get_secret_value(), event)

    async def send_test(self, notification: Notification) -> None:
        """A test leaves no incident open."""
        await self.send(notification)
        await self.send(Notification(notification.id, "resolved", notification.alert))


def _dedup_key(key: str) -> str:
    if len(key) <= _LONGEST_KEY:
        return key
    digest = hashlib.sha256(key.encode()).hexdigest()
    return key[: _LONGEST_KEY - len(digest)] + digest
