"""Slack's incoming webhooks, and services that imitate them."""

from .base import Notification, Notifier, NotifierConfig
from .http import BAD_MESSAGE, SecretUrl, post_json
from .text import facts, title

_COLOURS = {"info": "#439fe0", "warning": "warning", "critical": "danger"}
_LONGEST_TEXT = 500  # escaping can make it five times as long, and a block holds 3000 characters


class SlackConfig(NotifierConfig):
    url: SecretUrl


class Slack(Notifier[SlackConfig]):
    config_type = SlackConfig
    pause_s = 1
    read_by_people = True

    async def send(self, notification: Notification) -> None:
        alert = notification.alert
        details = {
            "color": "good" if alert.resolved else _COLOURS[alert.severity],
            "fallback": _escape(title(alert)),
            "fields": [
                {"title": caption, "value": _escape(text), "short": True}
                for caption, text in facts(alert).items()
            ],
        }
        link = alert.url.replace("&", "&amp;")
        body = {"text": f"{_escape(title(alert))}\n<{link}|Open in gopwatch>", "attachments": [details]}
        await post_json(self.config.url.get_secret_value(), body, final=(*BAD_MESSAGE, 403, 404, 410))


def _escape(text: str) -> str:
    """So that a channel's name cannot become a link or a mention."""
    return text[:_LONGEST_TEXT].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
