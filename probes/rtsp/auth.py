"""Answers to Basic (RFC 7617) and Digest (RFC 7616) challenges."""

import hashlib
import re
import secrets
from base64 import b64encode
from dataclasses import dataclass, field

from ..transport import AnswerError

_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}  # the strongest first
_TOKEN = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


@dataclass(frozen=True, slots=True)
class Challenge:
    scheme: str  # in lower case, like the names of the parameters
    parameters: dict[str, str] = field(default_factory=dict[str, str])

    @property
    def algorithm(self) -> str:
        return re.sub(r"^SHA-?", "SHA-", self.parameters.get("algorithm", "").upper() or "MD5")

    @property
    def rank(self) -> int | None:
        """0 is the strongest; None cannot be answered."""
        if self.scheme == "basic":
            return len(_HASHES)
        name = self.algorithm.removesuffix("-SESS")
        if self.scheme == "digest" and _HASHES.get(name) in hashlib.algorithms_available:
            return list(_HASHES).index(name)
        return None


def parse_challenges(headers: list[str]) -> list[Challenge]:
    """Each WWW-Authenticate header may hold several."""
    challenges: list[Challenge] = []
    for header in headers:
        for token in _TOKEN.finditer(header):
            name, quoted, bare = token.groups()
            if quoted is None and bare is None:
                challenges.append(Challenge(name.lower()))
            elif challenges:
                challenges[-1].parameters[name.lower()] = (
                    bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
                )
    return challenges


class Login:
    """One user's standing with one server."""

    def __init__(self, username: str, password: str) -> None:
        self._username, self._password = username, password
        self._challenge: Challenge | None = None
        self._count = 0
        self._refused: set[int | None] = set()
        self._retried = False

    def challenged(self, headers: list[str]) -> bool:
        """Take a 401. Returns whether another attempt makes sense."""
        challenges = parse_challenges(headers)
        usable = sorted(
            (each for each in challenges if each.rank is not None), key=lambda each: each.rank or 0
        )
        if self._challenge and not challenges:  # how MediaMTX refuses a password
            return False
        if not usable:
            raise AnswerError(_unsupported(challenges))
        if self._challenge and self._count <= 1:  # else it has worked before, and the nonce is merely old
            is_stale = any(each.parameters.get("stale", "").lower() == "true" for each in usable)
            if is_stale and not self._retried:
                self._retried = True
            else:
                self._refused.add(self._challenge.rank)
        # Cameras offer SHA-256 for accounts that have only an MD5 hash. But where Digest is
        # offered, the password is never sent in the clear.
        digests = [each for each in usable if each.scheme == "digest"]
        choice = next((each for each in digests or usable if each.rank not in self._refused), None)
        if choice:
            self._challenge, self._count = choice, 0
        return choice is not None

    def accepted(self) -> None:
        """A request has passed, so a later challenge starts with a clean slate."""
        self._retried = False
        self._refused.discard(self._challenge.rank if self._challenge else None)

    def authorization(self, method: str, url: str) -> str | None:
        if self._challenge is None:
            return None
        self._count += 1
        if self._challenge.scheme == "basic":
            return "Basic " + b64encode(_encode(f"{self._username}:{self._password}")).decode()
        return digest_answer(
            self._challenge, self._username, self._password, method, url, self._count, secrets.token_hex(8)
        )


def digest_answer(
    challenge: Challenge, username: str, password: str, method: str, url: str, count: int, client_nonce: str
) -> str:
    def hashed(*parts: str) -> str:
        name = _HASHES[challenge.algorithm.removesuffix("-SESS")]
        return hashlib.new(name, _encode(":".join(parts)), usedforsecurity=False).hexdigest()

    offer = challenge.parameters
    realm, nonce = offer.get("realm", ""), offer.get("nonce", "")
    offered = re.split(r"[\s,]+", offer.get("qop", "").lower())
    protection = next((each for each in ("auth", "auth-int") if each in offered), None)
    secret = hashed(username, realm, password)
    if challenge.algorithm.endswith("-SESS"):
        secret = hashed(secret, nonce, client_nonce)
    request = hashed(method, url, hashed("")) if protection == "auth-int" else hashed(method, url)
    counted = (f"{count:08x}", client_nonce, protection) if protection else ()
    quoted = {"username": username, "realm": realm, "nonce": nonce, "uri": url}
    quoted["response"] = hashed(secret, nonce, *counted, request)
    if "opaque" in offer:
        quoted["opaque"] = offer["opaque"]
    if protection or challenge.algorithm.endswith("-SESS"):
        quoted["cnonce"] = client_nonce
    fields = [f"{name}={_quote(value)}" for name, value in quoted.items()]
    if offer.get("algorithm"):
        fields.append(f"algorithm={offer['algorithm']}")
    if protection:
        fields += [f"qop={protection}", f"nc={count:08x}"]
    return "Digest " + ", ".join(fields)


def _unsupported(challenges: list[Challenge]) -> str:
    if not challenges:
        return "the server refused the login (401), and offers no way to log in"
    first = next((each for each in challenges if each.scheme == "digest"), challenges[0])
    name = (
        f"Digest with the algorithm {first.algorithm}" if first.scheme == "digest" else first.scheme.title()
    )
    printable = re.sub(r"[^\w -]", "", name)[:60]
    return f"the server asks for a login by {printable}, which is not supported"


def _quote(value: str) -> str:
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
