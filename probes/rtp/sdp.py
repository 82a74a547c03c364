"""Session descriptions as cameras and encoders write them: any line that cannot be read is skipped."""

import binascii
import re
from base64 import b64decode
from contextlib import suppress
from dataclasses import dataclass, field

from ..codecs.nal import LONG_START_CODE, START_CODE, split_nal_units
from ..transport import AnswerError

MAX_SDP_BYTES = 256 << 10
VIDEO_CLOCK_RATE = 90_000

# Encoding names, and what `?codec=` takes, to our names.
CODECS = {
    "h264": "h264",
    "avc": "h264",
    "h265": "hevc",
    "hevc": "hevc",
    "vp8": "vp8",
    "vp9": "vp9",
    "av1": "av1",
    "av1x": "av1",
    "mp2t": "mpegts",
    "mpegts": "mpegts",
}
SUPPORTED = "H.264, HEVC, VP8, VP9, AV1 and MPEG-TS"
STATIC_VIDEO_TYPES = {25: "CelB", 26: "JPEG", 28: "nv", 31: "H261", 32: "MPV", 33: "MP2T", 34: "H263"}

_SET_PARAMETERS = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")
_MEDIA_LINE = re.compile(r"(\S+)\s+(\d{1,5})(?:/\d+)?\s+(\S+)(.*)", re.ASCII)
_RTPMAP = re.compile(r"(\d{1,3})\s+([\w.-]{1,40})(?:\s*/\s*(\d{1,10}))?", re.ASCII)


@dataclass(frozen=True, slots=True)
class PayloadFormat:
    codec: str  # a value of CODECS
    clock_rate: int = VIDEO_CLOCK_RATE
    parameter_sets: bytes = b""  # Annex B


@dataclass(slots=True)
class Media:
    """One `m=` section, or the lines before the first one."""

    kind: str = ""
    port: int = 0
    protocol: str = ""
    payload_types: list[int] = field(default_factory=list[int])
    address: str | None = None
    senders: tuple[str, ...] = ()
    control: str | None = None
    is_inactive: bool = False
    encodings: dict[int, tuple[str, int]] = field(default_factory=dict[int, tuple[str, int]])
    parameters: dict[int, dict[str, str]] = field(default_factory=dict[int, dict[str, str]])

    @property
    def formats(self) -> dict[int, PayloadFormat]:
        """Those that can be read, by payload type."""
        found: dict[int, PayloadFormat] = {}
        for payload_type, (name, rate) in self._named_types().items():
            parameters = self.parameters.get(payload_type, {})
            if name.lower() in CODECS and not _is_interleaved(parameters):
                found[payload_type] = PayloadFormat(CODECS[name.lower()], rate, _parameter_sets(parameters))
        return found

    @property
    def unreadable(self) -> list[str]:
        """The names of the formats that cannot be read."""
        readable = self.formats
        return [
            f"interleaved {name}" if name.lower() in CODECS else name
            for payload_type, (name, _) in self._named_types().items()
            if payload_type not in readable
        ]

    def _named_types(self) -> dict[int, tuple[str, int]]:
        static = {
            each: (STATIC_VIDEO_TYPES[each], VIDEO_CLOCK_RATE)
            for each in self.payload_types
            if each in STATIC_VIDEO_TYPES
        }
        return static | self.encodings


@dataclass(frozen=True, slots=True)
class Description:
    control: str | None
    media: list[Media]

    def video(self) -> Media:
        """The first video that can be read. Raises SourceError with what there is instead."""
        videos = [each for each in self.media if each.kind == "video"]
        readable = [each for each in videos + self.media if each.formats]
        unnamed = [each for each in videos if not each.unreadable]  # the packets will tell
        if readable or unnamed:
            return (readable or unnamed)[0]
        if videos:
            raise AnswerError(f"the video is {videos[0].unreadable[0]}; over RTP, only {SUPPORTED} are read")
        if any(each.kind == "audio" for each in self.media):
            raise AnswerError("the stream is audio only: its description lists no video")
        raise AnswerError("the session description (SDP) lists no video")


def parse_sdp(text: str) -> Description:
    session = section = Media()
    media: list[Media] = []
    for line in text.splitlines():
        key, _, value = (part.strip() for part in line.partition("="))
        key = key.lower()
        if key == "m":
            section = Media(address=session.address, senders=session.senders)
            if match := _MEDIA_LINE.match(value):
                section.kind, section.protocol = match[1].lower(), match[3].upper()
                section.port = int(match[2])
                section.payload_types = [int(each) for each in re.findall(r"\s([0-9]{1,3})\b", match[4])]
                media.append(section)
        elif key == "c" and len(words := value.split()) >= 3:
            section.address = words[2].partition("/")[0]
        elif key == "a":
            name, _, setting = value.partition(":")
            _read_attribute(section, name.strip().lower(), setting.strip())
    return Description(session.control, media)


def _read_attribute(section: Media, name: str, value: str) -> None:
    if name == "control":
        section.control = value
    elif name == "inactive":
        section.is_inactive = True
    elif name == "rtpmap" and (match := _RTPMAP.match(value)):
        section.encodings[int(match[1])] = (match[2], int(match[3] or 0) or VIDEO_CLOCK_RATE)
    elif name == "fmtp" and (match := re.match(r"([0-9]{1,3})\s+(.*)", value)):
        pairs = (each.partition("=") for each in match[2].split(";"))
        parameters = section.parameters.setdefault(int(match[1]), {})
        parameters.update((key.strip().lower(), setting.strip()) for key, _, setting in pairs)
    elif name == "source-filter" and value.lower().startswith("incl"):
        section.senders = tuple(value.split()[4:])


def _is_interleaved(parameters: dict[str, str]) -> bool:
    return parameters.get("packetization-mode") == "2" or parameters.get("sprop-max-don-diff", "0") != "0"


def _parameter_sets(parameters: dict[str, str]) -> bytes:
    units: list[bytes] = []
    for name in _SET_PARAMETERS:
        for text in parameters.get(name, "").split(","):
            with suppress(binascii.Error, ValueError):
                # Cameras leave out the padding, and put start codes before or behind a set.
                units += split_nal_units(START_CODE + b64decode(text.strip(' "=') + "=="))
    return b"".join(LONG_START_CODE + unit for unit in units)
