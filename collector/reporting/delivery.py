"""Putting one report in a folder or in the mail."""

import asyncio
from collections.abc import Sequence
from hashlib import sha256
from typing import Literal

from ...dashboards.reports.files import write_all
from ...dashboards.reports.formats import render
from ...dashboards.reports.page import cover_letter
from ...dashboards.reports.text import as_text
from ...dashboards.reports.words import Words
from ...storage.sla.results import SlaReport
from ..notifiers.base import NotifierConfig
from ..notifiers.mail import Attachment, EmailConfig, send_mail
from .settings import Schedule

Destination = Literal["folder", "mail"]
_CHANNELS_IN_A_MAIL = 30


def destinations(schedule: Schedule) -> list[Destination]:
    given: dict[Destination, object] = {"folder": schedule.folder, "mail": schedule.notify}
    return [name for name, value in given.items() if value]


async def deliver(
    report: SlaReport,
    schedule: Schedule,
    destination: Destination,
    notifiers: Sequence[NotifierConfig],
    *,
    by_hand: bool = False,
) -> str:
    """One attempt. Says where the report went, or raises GopwatchError."""
    documents = await asyncio.to_thread(
        lambda: [render(report, each, schedule.name) for each in schedule.formats]
    )
    if destination == "folder":
        assert schedule.folder
        await asyncio.to_thread(
            write_all, schedule.folder, {each.filename: each.content for each in documents}
        )
        return f"written to {schedule.folder}"
    mailer = next(each for each in notifiers if each.name == schedule.notify)
    assert isinstance(mailer, EmailConfig)
    text = as_text(report, _CHANNELS_IN_A_MAIL)
    # The same for a repeat, as after a crash, so that mail programs show it once; not for a correction.
    digest = sha256(f"{schedule.name}\n{schedule.to}\n{text}".encode(errors="replace")).hexdigest()
    await send_mail(
        mailer,
        f"SLA report: {report.title}, {Words(report).period}",
        f"{text}\nThe full report is attached.\n",
        html=cover_letter(report, _CHANNELS_IN_A_MAIL),
        attachments=[Attachment(each.filename, each.media_type, each.content) for each in documents],
        to=schedule.to,
        message_id=None if by_hand else digest[:32],
    )
    return f"sent to {', '.join(schedule.to or mailer.to)}"
