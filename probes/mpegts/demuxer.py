"""Follows the program tables to one video stream, and hands its packets to the right reader."""

import numpy as np
from numpy.typing import NDArray

from ..frames import Discontinuity, Item, Notice, StreamInfo
from ..transport import AnswerError, SourceError
from .opaque import OpaqueReader
from .packets import SIZE, PacketFinder, Packets, payload_of, pids_of
from .pes import PesReader
from .start_codes import PREFIX, guess_codec
from .tables import ProgramTables, VideoTrack

_MAX_BYTES_BEFORE_SYNC = 1 << 20
_MAX_PACKETS_BEFORE_TABLES = (4 << 20) // SIZE
_MAX_PACKETS_BEFORE_VIDEO = 2048  # some encoders list their audio first, and add the video later
_MAX_DEFERRED_BYTES = 32 << 10
_SCRAMBLING_PROOF = 4  # packets; fewer are taken for damage
_CLEAR_PROOF = 500


class TsDemuxer:
    """Turns MPEG-TS bytes, cut anywhere, into the items of one video stream.

    It takes `program`, or else the first program with video. Until there has been video, every
    method raises SourceError once it is clear that there is none: not MPEG-TS, audio only, or no
    such program. `packets` and `packets_lost` count the transport packets of the video alone. A
    frame for which the stream gives no time has `pts` and `dts` None.
    """

    def __init__(self, program: int | None = None) -> None:
        self._program = program
        self._finder = PacketFinder()
        self._tables = ProgramTables(program)
        self._track: VideoTrack | None = None
        self._reader: PesReader | OpaqueReader | None = None
        self._clear_run = 0
        self._early: list[Packets] = []  # packets that came before the tables
        self._early_count = 0
        self._deferred = bytearray()
        self._frame_start = b""  # how the video's last packet with a PES header began

    def feed(self, data: bytes) -> list[Item]:
        # A frame ends only where another starts, so small inputs are gathered until then.
        if len(self._deferred) + len(data) < _MAX_DEFERRED_BYTES and self._frame_start not in data:
            self._deferred += data
            return []
        items = self._demux(data)
        if not self._finder.found and self._finder.garbage > _MAX_BYTES_BEFORE_SYNC:
            raise _not_ts()
        patience = _MAX_PACKETS_BEFORE_VIDEO if self._tables.complete else _MAX_PACKETS_BEFORE_TABLES
        if self._track is None and self._early_count > patience:
            items += self._settle()
        return items

    def skip(self, packets: int) -> list[Item]:
        """The caller itself dropped so many packets here: they are `packets_dropped`, and no loss."""
        items = self._demux(b"")
        if isinstance(self._reader, PesReader):
            self._reader.skip(packets)
        return items

    def end_segment(self) -> list[Item]:
        """Give what is held back at the end of an HLS segment; the next one goes on from here."""
        items = self._drain()
        if isinstance(self._reader, PesReader):
            return items + self._reader.end_segment()
        return items + self._flush_reader()

    def flush(self) -> list[Item]:
        """Give what is held back. What is fed afterwards need not follow on."""
        return self._drain() + self._flush_reader()

    def _demux(self, data: bytes) -> list[Item]:
        if self._deferred:
            data = b"".join((self._deferred, data))
            self._deferred.clear()
        return [item for packets in self._finder.feed(data) for item in self._route(packets)]

    def _drain(self) -> list[Item]:
        items = self._demux(b"")
        for packets in self._finder.flush():
            items += self._route(packets)
        if self._track is None and self._finder.found:
            items += self._settle()
        elif self._track is None and self._finder.garbage:
            raise _not_ts()
        return items

    def _route(self, packets: Packets) -> list[Item]:
        items: list[Item] = []
        while len(packets):
            pids = pids_of(packets)
            change = self._read_tables(packets, pids)
            end = len(packets) if change is None else change + 1
            items += self._read_video(packets[:end], pids[:end])
            if change is not None and (track := self._tables.choose(patient=True)):
                items += self._follow(track)
            packets = packets[end:]
        return items

    def _read_tables(self, packets: Packets, pids: NDArray[np.uint16]) -> int | None:
        """Read up to the first packet that changes the tables, and give its row."""
        is_table = np.zeros(len(pids), bool)
        for pid in self._tables.pids:
            is_table |= pids == pid
        rows = is_table.nonzero()[0]
        data = packets.take(rows, axis=0).tobytes() if len(rows) else b""
        for at, pid in enumerate(pids[rows].tolist()):
            if self._tables.feed(pid, data[at * SIZE : (at + 1) * SIZE]):
                return int(rows[at])
        return None

    def _settle(self) -> list[Item]:
        """Stop waiting for tables."""
        track = self._tables.choose(patient=False)
        if track is None and self._program is None and not self._tables.complete:
            track = _guess_track(self._early)
        if track is None:
            self._early, self._early_count = [], 0
            raise self._tables.lack_of_video()
        return self._follow(track)

    def _follow(self, track: VideoTrack) -> list[Item]:
        before, self._track = self._track, track
        if before and (before.pid, before.codec) == (track.pid, track.codec):
            return []
        items = self._flush_reader()
        self._reader, self._frame_start = None, b""
        if before:
            items.append(Discontinuity("discontinuity", f"the video changed to {_describe(track)}"))
        early, self._early, self._early_count = self._early, [], 0
        for packets in early:
            items += self._read_video(packets, pids_of(packets))
        return items

    def _read_video(self, packets: Packets, pids: NDArray[np.uint16]) -> list[Item]:
        if self._track is None:
            self._early.append(packets.copy())
            self._early_count += len(packets)
            return []
        is_video = pids == self._track.pid
        video = packets.compress(is_video, axis=0)
        items: list[Item] = []
        if len(video):
            scrambled = video[:, 3] >= 0x80
            count = int(np.count_nonzero(scrambled))
            items += self._pick_reader(self._track.codec, count, len(video))
            video = video[~scrambled] if count else video
        if isinstance(self._reader, OpaqueReader):
            items += self._reader.feed(packets, is_video, pids == self._track.clock_pid)
        elif self._reader and len(video):
            items += self._reader.feed(video)
            if not self._frame_start:
                self._frame_start = video[video[:, 1] & 0x40 != 0][:1, :3].tobytes()
        return items

    def _pick_reader(self, codec: str | None, scrambled: int, total: int) -> list[Item]:
        self._clear_run = 0 if scrambled else self._clear_run + total
        if isinstance(self._reader, OpaqueReader):
            if codec is None or self._clear_run < _CLEAR_PROOF:
                return []
        elif scrambled >= _SCRAMBLING_PROOF or (scrambled == total and self._reader is None):
            codec = None
        elif self._reader:
            return []
        items = self._flush_reader()
        self._reader, self._frame_start = PesReader(codec) if codec else OpaqueReader(), b""
        if codec is None:
            items.append(Notice("unreadable", "the video is scrambled, or of a kind that cannot be read"))
        return [*items, StreamInfo(codec=codec)]

    def _flush_reader(self) -> list[Item]:
        return self._reader.flush() if self._reader else []


def _guess_track(batches: list[Packets]) -> VideoTrack | None:
    for packets in batches:
        starts = packets[packets[:, 1] & 0xC0 == 0x40]
        for packet, pid in zip(starts, pids_of(starts).tolist(), strict=True):
            pes = payload_of(packet.tobytes())
            is_video = len(pes) > 9 and pes.startswith(PREFIX) and pes[3] >> 4 == 0xE
            if is_video and (codec := guess_codec(pes[9 + pes[8] :])):
                return VideoTrack(pid, codec, pid)
    return None


def _describe(track: VideoTrack) -> str:
    return f"{track.codec or 'an unreadable kind'} on PID {track.pid}"


def _not_ts() -> SourceError:
    return AnswerError("the data is not an MPEG transport stream")
