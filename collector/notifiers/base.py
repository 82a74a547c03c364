"""What every notifier is: a config section, and one method that delivers a message."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import BeforeValidator, StringConstraints

from ...quality.alerting import Alert
from ...quality.errors import GopwatchError
from ..config.fields import Section

Change = Literal["firing", "acknowledged", "resolved"]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


_Item = TypeVar("_Item")
OneOrMany = Annotated[
    tuple[_Item, ...], BeforeValidator(_as_list, json_schema_input_type=str | list[str | int])
]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]


class NotifierConfig(Section):
    name: Name
    type: str


@dataclass(frozen=True, slots=True)
class Notification:
    id: str  # the same on every attempt, so that a receiver can drop a repeat
    change: Change
    alert: Alert
    first: bool = False  # the receiver has had no earlier message about this incident


class DeliveryError(GopwatchError):
    """The message did not arrive. The text is logged and shown, so it must hold no secret."""

    def __init__(self, reason: str, *, retry: bool = True, retry_after_s: float = 0) -> None:
        super().__init__(reason)
        self.retry = retry
        self.retry_after_s = retry_after_s


ConfigT = TypeVar("ConfigT", bound=NotifierConfig)


class Notifier(ABC, Generic[ConfigT]):
    """Delivers one message at a time. Order, retries and storage are the outbox's work."""

    config_type: ClassVar[type[NotifierConfig]]
    changes: ClassVar[tuple[Change, ...]] = ("firing", "resolved")  # those that `send` is given
    pause_s: ClassVar[float] = 0  # between two messages, for a receiver with a rate limit
    read_by_people: ClassVar[bool] = False  # who are spared a long backlog of incidents that are over
    refresh_s: ClassVar[float | None] = None  # how often `refresh` is called

    def __init__(self, config: ConfigT) -> None:
        self.config = config

    @abstractmethod
    async def send(self, notification: Notification) -> None:
        """Return once the receiver has the message; raise DeliveryError if it does not."""

    async def refresh(self, firing: Sequence[Alert]) -> None:
        """Repeat what is still firing, for a receiver that would forget it."""

    async def send_test(self, notification: Notification) -> None:
        await self.send(notification)
