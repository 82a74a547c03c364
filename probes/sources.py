"""From the address that a user typed to a Source and the transport that reads it."""

import os
import re
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from ..quality.errors import UsageError
from .plugins import load_plugins
from .transport import Source, Transport

# Imported on first use: some transports pull in libraries that take a second to load.
_READERS = {
    "http": "hls.read_hls",
    "https": "hls.read_hls",
    "rtsp": "rtsp.read_rtsp",
    "rtsps": "rtsp.read_rtsp",
    "rtp": "rtp.read_rtp",
    "udp": "udp.read_udp",
    "rtmp": "container.live.read_rtmp",
    "rtmps": "container.live.read_rtmp",
    "whep+http": "whep.read_whep",
    "whep+https": "whep.read_whep",
}
_LISTENING = ("rtp", "udp")
_FILE_READERS = {".sdp": "rtp.read_rtp", ".m3u8": "hls.read_hls", ".m3u": "hls.read_hls"}
_CAPTURE_SUFFIXES = (".pcap", ".pcapng", ".cap")
_CAPTURE_MAGIC = {
    bytes.fromhex(text) for text in ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")
}
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]*)(.*)", re.DOTALL)
_MISTYPED_URL = re.compile(r"(?i)(https?|rtsps?|rtmps?|rtp|udp)(:|//)|[^/\s]+:[^\s]*@|\w+:/\w")
_GENERIC_NAMES = {"index", "master", "playlist", "main", "manifest", "chunklist", "whep", "media"}
_ENCODE_HINT = "percent-encode special characters in a password (@ is %40, / is %2F), or use `password`"
MAX_URL_LENGTH = 8192


def split_name(argument: str) -> tuple[str | None, str]:
    """`NAME=URL` in its two parts. An `=` in a URL or in the name of a file is no such thing."""
    name, equals, address = argument.partition("=")
    if not equals or "://" in name or _MISTYPED_URL.match(name) or os.path.exists(argument):
        return None, argument
    return name, address


def parse_source(address: str, *, allow_files: bool = True, **options: Any) -> Source:
    """Check an address and move its login into fields. `options` are further fields of Source.

    No error repeats the address, since a malformed one may hold a password anywhere.
    """
    address = address.strip()
    if not address or len(address) > MAX_URL_LENGTH or re.search(r"[\x00-\x1f\x7f]", address):
        raise UsageError(
            f"the address is empty, over {MAX_URL_LENGTH} characters, or holds a control character"
        )
    match = _URL.fullmatch(address)
    if match is None or match[1].lower() == "file":
        if not allow_files:
            raise UsageError("only network addresses are accepted here, such as https://... or rtsp://...")
        return Source(url=_file_path(address, match), **options)

    scheme, authority, rest = match[1].lower(), match[2], match[3]
    if scheme not in _READERS and scheme not in load_plugins("gopwatch.transports"):
        raise UsageError(f"{scheme}:// is not supported; use one of {', '.join(_READERS)}, or a file")
    if scheme in _LISTENING:
        source = Source(url=f"{scheme}://{authority.removeprefix('@')}{rest}", **options)
    else:
        source = _with_login(scheme, authority, rest, options)
    _check_host(source.url, listening=scheme in _LISTENING)
    return source


def _file_path(address: str, match: re.Match[str] | None) -> str:
    if match:
        return unquote(match[3])
    if _MISTYPED_URL.match(address) and not os.path.exists(address):
        raise UsageError("the address is neither a file nor a URL; a URL starts like https:// or rtsp://")
    return address


def _with_login(scheme: str, authority: str, rest: str, options: dict[str, Any]) -> Source:
    # The last @ before the path ends the login, so a raw `p@ss#1` works. `host?a=b@c` has no login.
    login, _, host = authority.rpartition("@")
    if re.match(r"[^:@]*(:\d+)?\?\w+=", authority):
        login, host = "", authority
    # With a raw slash in a password, the text before it would be dialled as the host.
    looks_like_login = bool(login) or re.match(r"(?!localhost)[^.\[]+:", host)
    if looks_like_login and re.search(r"@[^/@]*[.:][^/@]*(/|$)|@[A-Za-z][\w-]*(/|$)", _before_query(rest)):
        raise UsageError(f"the URL has an @ after its host, so its login is ambiguous: {_ENCODE_HINT}")
    if login:
        username, colon, password = login.partition(":")
        in_url = {"username": unquote(username), "password": unquote(password) if colon else None}
        options = options | {key: value for key, value in in_url.items() if options.get(key) is None}
    return Source(url=f"{scheme}://{host}{rest}", **options)


def _before_query(path: str) -> str:
    return re.split(r"\?[\w.-]+=", path, maxsplit=1)[0]


def _check_host(url: str, *, listening: bool) -> None:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise UsageError(f"the URL has no valid host and port; if it holds a login, {_ENCODE_HINT}") from None
    if listening and not port:
        raise UsageError(f"the URL needs the port to listen on, as in {parts.scheme}://0.0.0.0:5004")
    if not listening and (not parts.hostname or re.search(r"\s", parts.hostname)):
        raise UsageError("the URL has no valid host")


def is_file(source: Source) -> bool:
    return _URL.fullmatch(source.url) is None


def listens(source: Source) -> bool:
    """Whether the stream is sent to us unasked."""
    if is_file(source):
        return Path(source.url).suffix.lower() == ".sdp"
    return urlsplit(source.url).scheme in _LISTENING


def transport_for(source: Source) -> Transport:
    if is_file(source):
        reader = _file_reader(Path(source.url))
    else:
        parts = urlsplit(source.url)
        if parts.scheme not in _READERS:
            return load_plugins("gopwatch.transports")[parts.scheme]
        is_flv = parts.scheme.startswith("http") and parts.path.lower().endswith(".flv")
        reader = "container.live.read_flv" if is_flv else _READERS[parts.scheme]
    module, _, name = reader.rpartition(".")
    return getattr(import_module(f".{module}", __package__), name)


def _file_reader(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in _CAPTURE_SUFFIXES or _head(path) in _CAPTURE_MAGIC:
        return "pcap.read_pcap"
    return _FILE_READERS.get(suffix, "container.read_file")


def _head(path: Path) -> bytes:
    try:
        if path.is_file():  # reading from a pipe would take the bytes away
            with path.open("rb") as file:
                return file.read(4)
    except OSError:
        pass  # the transport words it
    return b""


def public_address(source: Source) -> str:
    """What may be shown of an address. Paths and queries often hold keys, so only the host is."""
    if is_file(source):
        return source.url
    parts = urlsplit(source.url)
    return f"{parts.scheme}://{parts.netloc}"


def default_name(source: Source) -> str:
    """A channel name from the address: the telling part of its path, or else its host."""
    if is_file(source):
        return Path(source.url).stem or source.url
    parts = urlsplit(source.url)
    steps = [PurePosixPath(step).stem for step in unquote(parts.path).split("/") if step]
    while steps and steps[-1].lower() in _GENERIC_NAMES:
        steps.pop()
    # Anything long or with `=` in it may be a key or a login.
    last = steps[-1] if steps and re.fullmatch(r"[\w .-]{1,24}", steps[-1]) else ""
    if len(last) >= 12 and len(re.findall(r"\d[A-Za-z]|[A-Za-z]\d", last)) >= 3:
        last = ""  # letters and digits this mixed are a stream key
    if last and not last.isdigit():
        return last
    return f"{parts.netloc}/{last}".rstrip("/")
