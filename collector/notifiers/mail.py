"""E-mail through an SMTP server, for alerts and for scheduled reports."""

import asyncio
import re
import smtplib
import socket
import ssl
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, getaddresses, parseaddr
from logging import getLogger
from typing import Annotated, Literal, Self
from uuid import uuid4

from pydantic import AfterValidator, Field, SecretStr, model_validator

from .base import DeliveryError, Notification, Notifier, NotifierConfig, OneOrMany
from .http import is_loopback
from .text import facts, lead, one_line, title

log = getLogger(__name__)

_TIMEOUT_S = 15
_TLS_PORT = 465


def _address(text: str) -> str:
    found = getaddresses([text]) if text.isprintable() else []
    if len(found) != 1 or not re.fullmatch(r"[!-?A-~]+@[A-Za-z0-9.-]+", found[0][1]):
        raise ValueError(f"{text!r} is not one e-mail address; write several as a list")
    return text


def _host(name: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F.]*:[0-9a-fA-F.]*:[0-9a-fA-F:.]*", name):
        raise ValueError("not a host name; give the port, user name and password in their own keys")
    return name


Address = Annotated[str, AfterValidator(_address)]


class EmailConfig(NotifierConfig):
    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[int, Field(ge=1, le=65535)] = 25
    security: Literal["auto", "starttls", "tls", "none"] = Field(
        default="auto", description="auto is TLS on port 465, none on loopback, and else STARTTLS."
    )
    username: str | None = None
    password: SecretStr | None = None
    sender: Address = Field(alias="from")
    to: Annotated[OneOrMany[Address], Field(min_length=1)]

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("`username` and `password` go together")
        if self.password and not f"{self.username}{self.password.get_secret_value()}".isascii():
            raise ValueError("an SMTP user name and password must be ASCII")
        return self


@dataclass(frozen=True, slots=True)
class Attachment:
    filename: str
    media_type: str  # such as `text/csv`
    content: bytes


class Email(Notifier[EmailConfig]):
    config_type = EmailConfig
    read_by_people = True

    async def send(self, notification: Notification) -> None:
        alert = notification.alert
        lines = [f"{caption + ':':<11}{text}" for caption, text in facts(alert).items()]
        text = "\n".join([lead(alert), "", *lines, "", alert.url, ""])
        await send_mail(self.config, title(alert), text, message_id=notification.id)


async def send_mail(
    config: EmailConfig,
    subject: str,
    text: str,
    *,
    html: str | None = None,
    attachments: Sequence[Attachment] = (),
    to: Sequence[str] = (),
    message_id: str | None = None,
) -> None:
    """One attempt, to `to` or else to the config's recipients. Raises DeliveryError."""
    message = EmailMessage(SMTP.clone(cte_type="7bit"))
    # The mail library decodes `=?...?=` in a header, which would let a name smuggle in a line break.
    message["Subject"] = one_line(subject).replace("=?", "= ?")
    message["From"] = config.sender
    message["To"] = ", ".join(to or config.to)
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = f"<{message_id or uuid4().hex}@{parseaddr(config.sender)[1].partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text)
    if html:
        message.add_alternative(html, "html")
    for each in attachments:
        maintype, _, subtype = each.media_type.partition(";")[0].partition("/")
        message.add_attachment(each.content, maintype, subtype, filename=one_line(each.filename))
    # Servers that hang must not use up the threads that the whole collector shares.
    courier = ThreadPoolExecutor(1, "mail")
    try:
        await asyncio.get_running_loop().run_in_executor(courier, _deliver, config, message)
    finally:
        courier.shutdown(wait=False)


def _deliver(config: EmailConfig, message: EmailMessage) -> None:
    try:
        with closing(_connect(config)) as server:
            _secure(server, config)
            if config.username and config.password:
                server.login(config.username, config.password.get_secret_value())
            if refused := server.send_message(message):
                log.warning("notifier %s: the mail server refused %s", config.name, ", ".join(refused))
            with suppress(OSError):  # the message is accepted; a failed goodbye must not send it again
                server.quit()
    except smtplib.SMTPAuthenticationError:
        raise DeliveryError("the mail server refused the user name or password") from None
    except smtplib.SMTPRecipientsRefused as error:
        code = min(code for code, _ in error.recipients.values())
        raise DeliveryError(
            f"the mail server refused every recipient (SMTP {code})", retry=code < 500
        ) from None
    except smtplib.SMTPResponseException as error:
        bad_message = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
        raise DeliveryError(
            f"the mail server answered SMTP {error.smtp_code}", retry=not bad_message
        ) from None
    except ssl.SSLCertVerificationError:
        raise DeliveryError("the mail server's certificate is not trusted") from None
    except OSError as error:
        raise DeliveryError(f"the mail server cannot be used: {error.strerror or error}") from None


def _implicit_tls(config: EmailConfig) -> bool:
    return config.security == "tls" or (config.security == "auto" and config.port == _TLS_PORT)


def _connect(config: EmailConfig) -> smtplib.SMTP:
    own_name = socket.gethostname()  # left to itself, smtplib asks DNS, which can take many seconds
    if _implicit_tls(config):
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(config.host, config.port, own_name, timeout=_TIMEOUT_S, context=context)
    return smtplib.SMTP(config.host, config.port, own_name, timeout=_TIMEOUT_S)


def _secure(server: smtplib.SMTP, config: EmailConfig) -> None:
    # A relay on this machine needs no TLS, and rarely has a certificate for `localhost`.
    if (
        _implicit_tls(config)
        or config.security == "none"
        or (config.security == "auto" and is_loopback(config.host))
    ):
        return
    server.ehlo()
    if server.has_extn("starttls"):
        server.starttls(context=ssl.create_default_context())
    elif config.security == "starttls" or config.password:
        raise DeliveryError("the mail server offers no STARTTLS; set `security: none` to send in the clear")
