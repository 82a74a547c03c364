"""Who may come in: tokens, the session cookie made from them, and the accepted host names."""

import hashlib
import hmac
import ipaddress
import socket
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal
from urllib.parse import urlsplit

from ..quality.errors import UsageError

Role = Literal["read", "admin"]

MIN_TOKEN_LENGTH = 16
SESSION_COOKIE = "gopwatch_session"
SESSION_S = 365 * 86400  # nobody is there to sign a wall screen in again


@dataclass(frozen=True, kw_only=True)
class Access:
    """With no token everyone is an admin, which needs `anonymous` on any address but loopback."""

    admin_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    anonymous: bool = False
    public_url: str | None = None  # where users reach the pages, if a proxy stands in front
    allowed_hosts: tuple[str, ...] = ()  # further names for the Host header; `*` accepts any

    def __post_init__(self) -> None:
        for role, token in self._tokens.items():
            if len(token) < MIN_TOKEN_LENGTH or not all("!" <= each <= "~" for each in token):
                raise UsageError(
                    f"the {role} token needs at least {MIN_TOKEN_LENGTH} characters, in ASCII and without "
                    "spaces; make one with: openssl rand -hex 24"
                )
        if self.admin_token and self.admin_token == self.read_token:
            raise UsageError("the read token and the admin token must differ")

    @cached_property
    def _tokens(self) -> dict[Role, str]:
        given: dict[Role, str | None] = {"admin": self.admin_token, "read": self.read_token}
        return {role: token for role, token in given.items() if token is not None}

    @property
    def needs_token(self) -> bool:
        return bool(self._tokens)

    def check_listen(self, host: str) -> None:
        if not (self.needs_token or self.anonymous or _is_loopback(host)):
            raise UsageError(
                f"listening on {host} lets others in, so it needs a token: set auth.admin_token in the "
                "config, or `auth: none` if something else guards the port"
            )

    def role_of_token(self, offered: str) -> Role | None:
        found: Role | None = None
        for role, token in self._tokens.items():
            if _same(offered, token):
                found = role
        return found

    def new_session(self, role: Role, now: float) -> str:
        """A cookie signed with the role's token. It outlives a restart, and ends when the token changes."""
        expires = str(int(now) + SESSION_S)
        return f"{expires}.{_sign(self._tokens[role], expires)}"

    def role_of_session(self, cookie: str, now: float) -> Role | None:
        expires, _, signature = cookie.partition(".")
        for role, token in self._tokens.items():
            if _same(signature, _sign(token, expires)) and int(expires) > now:
                return role
        return None

    @cached_property
    def _host_names(self) -> frozenset[str]:
        machine = socket.gethostname()
        names = ["localhost", machine, machine.partition(".")[0], *self.allowed_hosts]
        if self.public_url:
            names.append(urlsplit(self.public_url).netloc)
        return frozenset(filter(None, map(_host_name, names)))

    def accepts_host(self, header: str) -> bool:
        """Against DNS rebinding, which works only through a name: an address is always accepted."""
        name = _host_name(header)
        return bool(name) and (_address(name) is not None or not self._host_names.isdisjoint({name, "*"}))

    def accepts_origin(self, origin: str, host: str) -> bool:
        own = [host, urlsplit(self.public_url).netloc] if self.public_url else [host]
        scheme, _, authority = origin.lower().partition("://")
        default_port = {"http": ":80", "https": ":443"}.get(scheme)
        return default_port is not None and any(
            authority == each.lower().removesuffix(default_port) for each in own
        )


def _same(offered: str, secret: str) -> bool:
    """Compares digests, so that the time taken tells neither the secret's content nor its length."""
    digests = [hashlib.sha256(each.encode(errors="replace")).digest() for each in (offered, secret)]
    return hmac.compare_digest(*digests)


def _sign(token: str, expires: str) -> str:
    return hmac.new(token.encode(), f"session {expires}".encode(errors="replace"), "sha256").hexdigest()


def _host_name(authority: str) -> str:
    if any(each in authority for each in "@/?#\\"):
        return ""
    try:
        return (urlsplit(f"//{authority}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"
