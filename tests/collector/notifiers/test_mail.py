import asyncio
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiosmtpd.smtp import AuthResult

from gopwatch.collector.notifiers import DeliveryError, Notification, mail
from gopwatch.collector.notifiers.mail import Attachment, Email, send_mail
from support import needs
from support.alerting import alert, notifier
from support.receivers import Mailbox


async def send(config, **fields):
    await Email(notifier(config)).send(Notification("n1", "firing", alert(**fields)))


async def test_a_message_has_the_facts_and_the_link(mailbox):
    await send(mailbox.notifier(to=["Ops <ops@example.com>", "kim@example.com"]), channel="Köln 1")
    (message,) = mailbox.messages
    assert message["Subject"] == "[WARNING] Köln 1: mos is 2.4, down from 4.1"
    assert mailbox.recipients == [["ops@example.com", "kim@example.com"]]
    lines = [" ".join(line.split()) for line in message.get_content().splitlines()]
    assert {"Value: mos 2.4", "Baseline: 4.1", "Cause: compression", alert().url} <= set(lines)


async def test_the_message_that_ends_an_alert_opens_with_that(mailbox):
    await send(mailbox.notifier(), resolved=alert().fired, resolution="recovered")
    assert mailbox.messages[0].get_content().startswith("This is over: mos is 2.4")


@pytest.mark.parametrize("breaker", ["\r\n", "\n", "\u2028", "\x85", "=?utf-8?q?=0D=0A?="])
async def test_a_name_cannot_add_a_header(mailbox, breaker):
    await send(mailbox.notifier(), channel=f"x {breaker} Bcc: spy@example.com")
    assert mailbox.recipients == [["ops@example.com"]]
    assert mailbox.messages[0]["Bcc"] is None
    assert "Bcc: spy@example.com" in mailbox.messages[0]["Subject"]


async def test_attachments_arrive_whole(mailbox):
    report = Attachment("März.csv", "text/csv", b"\xef\xbb\xbfa;b\r\n.\r\n")
    await send_mail(
        notifier(mailbox.notifier()), "SLA", "Attached.", attachments=[report], to=["c@example.com"]
    )
    (part,) = mailbox.messages[0].iter_attachments()
    assert (part.get_filename(), part.get_payload(decode=True)) == (report.filename, report.content)
    assert mailbox.recipients == [["c@example.com"]]


@pytest.mark.parametrize(("reply", "retry"), [("451 try later", True), ("554 never", False)])
async def test_what_is_retried(mailbox, reply, retry):
    mailbox.replies = [reply]
    with pytest.raises(DeliveryError, match=reply[:3]) as failure:
        await send(mailbox.notifier())
    assert failure.value.retry == retry


async def test_a_mail_server_that_hangs_holds_up_no_other_mail(mailbox, monkeypatch):
    monkeypatch.setattr(mail, "_TIMEOUT_S", 120)
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(1))  # on two cores it has six threads
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.setblocking(False)
        stuck = asyncio.create_task(send(mailbox.notifier(port=silent.getsockname()[1])))
        with (await loop.sock_accept(silent))[0]:
            await asyncio.wait_for(send(mailbox.notifier()), 60)
    with pytest.raises(DeliveryError):
        await stuck
    assert len(mailbox.messages) == 1


async def test_starttls_is_never_skipped_when_asked_for(mailbox):
    with pytest.raises(DeliveryError, match="offers no STARTTLS"):
        await send(mailbox.notifier(security="starttls"))


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize(("security", "option"), [("starttls", "tls_context"), ("tls", "ssl_context")])
async def test_tls_checks_the_certificate_and_logs_in(tmp_path, monkeypatch, security, option):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [needs.program("openssl"), *make.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)

    def check_login(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == b"right", handled=False)

    with Mailbox(
        authenticator=check_login, auth_require_tls=security == "starttls", **{option: context}
    ) as mailbox:
        config = mailbox.notifier(security=security, username="kim", password="right")
        with pytest.raises(DeliveryError, match="certificate is not trusted"):
            await send(config)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(DeliveryError, match="refused the user name or password"):
            await send(config | {"password": "wrong"})
        await send(config)
        assert len(mailbox.messages) == 1
