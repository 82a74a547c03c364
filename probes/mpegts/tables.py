"""The program tables (PAT and PMT), and the choice of a video stream from them."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from ..transport import AnswerError, NoVideoError, SourceError
from .packets import payload_of

_PAT_PID = 0
_PAT, _PMT = 0, 2
_MAX_SECTION = 1024
_MAX_PROGRAMS = 1024
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

# None: video whose frames cannot be read.
_VIDEO_TYPES: dict[int, str | None] = {
    0x01: "mpeg1video",
    0x02: "mpeg2video",
    0x10: "mpeg4",
    0x1B: "h264",
    0x21: "jpeg2000",
    0x24: "hevc",
    0x32: None,  # JPEG XS
    0x33: "vvc",
    0x42: "cavs",
    0xD1: "dirac",
    0xD2: "avs2",
    0xD4: "avs3",
    0xDB: None,  # H.264 under SAMPLE-AES
    0xEA: "vc1",
}
_VIDEO_REGISTRATIONS: dict[bytes, str | None] = {
    b"HEVC": "hevc",
    b"VC-1": "vc1",
    b"drac": "dirac",
    b"AV01": None,
}
_AUDIO_TYPES = {0x03, 0x04, 0x0F, 0x11, 0x1C, 0x81, 0x87, 0xC1, 0xC2, 0xCF}
_AUDIO_REGISTRATIONS = {b"AC-3", b"EAC3", b"Opus", b"BSSD"}
_DVB_AUDIO_DESCRIPTORS = {0x6A, 0x7A, 0x7B, 0x7C}
_REGISTRATION = 5


@dataclass(frozen=True, slots=True)
class VideoTrack:
    pid: int
    codec: str | None
    clock_pid: int


@dataclass(frozen=True, slots=True)
class _Program:
    video: VideoTrack | None
    has_audio: bool


class ProgramTables:
    def __init__(self, wanted: int | None) -> None:
        self._wanted = wanted
        self._pat_sections: dict[int, dict[int, int]] = {}
        self._pmt_pids: dict[int, int] = {}  # by program number, in the PAT's order
        self._programs: dict[int, _Program] = {}
        self._chosen: int | None = None
        self._partial: dict[int, bytes] = {}
        self._accepted: dict[int, bytes] = {}
        self._doubted: dict[int, bytes] = {}

    @property
    def pids(self) -> set[int]:
        return {_PAT_PID, *self._pmt_pids.values()}

    @property
    def complete(self) -> bool:
        """Whether every program that could be chosen has been described."""
        return bool(self._pat_sections) and all(number in self._programs for number in self._pmt_pids)

    def feed(self, pid: int, packet: bytes) -> bool:
        """Take a packet of one of `pids`, and say whether the tables changed."""
        accepted = self._accepted.get(pid)
        if accepted and packet.startswith(accepted + b"\xff", 5):  # nearly always: the same section again
            return False
        changed = False
        for section in self._sections(pid, packet):
            if section != self._accepted.get(pid) and self._is_sound(pid, section):
                self._accepted[pid] = section
                changed |= self._read(pid, section)
        return changed

    def choose(self, *, patient: bool) -> VideoTrack | None:
        """The first program with video; `patient` waits for those before it to be described."""
        numbers = sorted(self._pmt_pids, key=lambda number: number != self._chosen)
        for number in numbers:
            program = self._programs.get(number)
            if program is None and patient:
                return None
            if program and program.video:
                self._chosen = number
                return program.video
        return None

    def lack_of_video(self) -> SourceError:
        if self._wanted is not None and self._wanted not in self._pmt_pids:
            listed = sorted(number for section in self._pat_sections.values() for number in section)
            others = ", ".join(map(str, listed[:40])) or "none"
            return AnswerError(f"the stream has no program {self._wanted}; it has: {others}")
        subject = "the stream" if self._wanted is None else f"program {self._wanted}"
        if any(program.has_audio for program in self._programs.values()):
            return NoVideoError(f"{subject} is audio only: it has no video")
        return NoVideoError(f"{subject} has no video")

    def _sections(self, pid: int, packet: bytes) -> Iterator[bytes]:
        payload = payload_of(packet)
        partial = self._partial.pop(pid, b"")
        if packet[1] & 0x40 and payload:
            start = 1 + payload[0]
            if partial:
                yield from _split(partial + payload[1:start])[0]
            data = payload[start:]
        else:
            data = partial and partial + payload
        sections, rest = _split(data)
        if rest:
            self._partial[pid] = rest
        yield from sections

    def _is_sound(self, pid: int, section: bytes) -> bool:
        if len(section) < 12 or not section[5] & 1:  # too short, or not yet in force
            return False
        # zlib's CRC is MPEG's with the bits of each byte reversed.
        if zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF:
            return True
        # Some muxers get the checksum wrong, whereas damage does not repeat itself.
        repeated = self._doubted.get(pid) == section
        self._doubted[pid] = section
        return repeated

    def _read(self, pid: int, section: bytes) -> bool:
        if pid == _PAT_PID and section[0] == _PAT:
            return self._read_pat(section)
        number = int.from_bytes(section[3:5])
        if section[0] != _PMT:
            return False
        if self._pmt_pids.get(number) != pid:
            owners = [owner for owner, pmt_pid in self._pmt_pids.items() if pmt_pid == pid]
            if self._wanted is not None or len(owners) != 1:
                return False
            number = owners[0]  # the two tables disagree on the number
        before, self._programs[number] = self._programs.get(number), _read_pmt(section)
        return before != self._programs[number]

    def _read_pat(self, section: bytes) -> bool:
        entries = (section[at : at + 4] for at in range(8, len(section) - 7, 4))
        listed = {int.from_bytes(entry[:2]): _pid(entry[2:]) for entry in entries}
        listed.pop(0, None)  # the network table
        first = not self._pat_sections
        sections = self._pat_sections | {section[6]: listed}
        self._pat_sections = {index: part for index, part in sorted(sections.items()) if index <= section[7]}
        programs = [entry for part in self._pat_sections.values() for entry in part.items()]
        pmt_pids = {number: pid for number, pid in programs[:_MAX_PROGRAMS] if self._wanted in (None, number)}
        if pmt_pids == self._pmt_pids:
            return first
        self._programs = {
            number: program
            for number, program in self._programs.items()
            if pmt_pids.get(number) == self._pmt_pids[number]
        }
        self._pmt_pids, self._accepted = pmt_pids, {_PAT_PID: section}
        return True


def _split(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole sections in `data`, and the start of an unfinished one."""
    sections: list[bytes] = []
    while data and data[0] != 0xFF:
        size = 3 + _length(data[1:3])
        if size > _MAX_SECTION:
            break
        if size > len(data):
            return sections, data
        sections.append(data[:size])
        data = data[size:]
    return sections, b""


def _read_pmt(section: bytes) -> _Program:
    clock_pid = _pid(section[8:10])
    videos: list[VideoTrack] = []
    has_audio = False
    at = 12 + _length(section[10:12])
    while at + 5 <= len(section) - 4:
        kind, pid = section[at], _pid(section[at + 1 : at + 3])
        end = at + 5 + _length(section[at + 3 : at + 5])
        descriptors = _descriptors(section[at + 5 : end])
        registration = descriptors.get(_REGISTRATION, b"")[:4]
        if kind in _VIDEO_TYPES:
            videos.append(VideoTrack(pid, _VIDEO_TYPES[kind], clock_pid))
        elif registration in _VIDEO_REGISTRATIONS:
            videos.append(VideoTrack(pid, _VIDEO_REGISTRATIONS[registration], clock_pid))
        has_audio |= (
            kind in _AUDIO_TYPES
            or registration in _AUDIO_REGISTRATIONS
            or not _DVB_AUDIO_DESCRIPTORS.isdisjoint(descriptors)
        )
        at = end
    return _Program(videos[0] if videos else None, has_audio)


def _descriptors(data: bytes) -> dict[int, bytes]:
    found: dict[int, bytes] = {}
    while len(data) >= 2:
        found[data[0]] = data[2 : 2 + data[1]]
        data = data[2 + data[1] :]
    return found


def _pid(field: bytes) -> int:
    return int.from_bytes(field) & 0x1FFF


def _length(field: bytes) -> int:
    return int.from_bytes(field) & 0x0FFF
