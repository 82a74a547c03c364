"""Takes up a renewed certificate, which falls due long before a monitor is restarted."""

import asyncio
import logging
import ssl
from pathlib import Path

LOOK_EVERY_S = 60

log = logging.getLogger(__name__)


async def follow_renewals(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """New connections get what the files hold now. A pair that cannot be used changes nothing."""
    usable = True
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        try:
            # First on a spare context: a load that fails leaves one with a certificate and no key.
            for each in (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), context):
                each.load_cert_chain(certificate, key, password="")  # never prompt on the terminal
        except OSError as error:
            if usable:
                reason = (
                    "not a matching pair in PEM format" if isinstance(error, ssl.SSLError) else error.strerror
                )
                log.warning("cannot read %s again, so the old certificate stays: %s", certificate, reason)
            usable = False
        else:
            usable = True
