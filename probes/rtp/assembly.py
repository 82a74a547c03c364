"""From packets in order to coded frames, each with the packet counters since the frame before."""

from abc import ABC, abstractmethod

from aiortc.rtp import RtpPacket

from ..codecs import header_parser
from ..frames import CodedFrame, Item, StreamInfo
from ..mpegts import TsDemuxer
from ..transport import AnswerError
from .detection import DEPACKETIZERS
from .payload import CONTINUES, KEY, OPENS, PICTURE, SETS
from .sdp import PayloadFormat
from .timeline import StampedFrame, Timeline
from .wrap import timestamp_step

MAX_FRAME_BYTES = 16 << 20

_PAYLOAD_BYTES = 50  # what a held payload costs beside its data
_TS_PACKETS_IN_RTP = 7
_MAX_PREFIX_BYTES = 64 << 10
_FRAMES_TO_TRUST_MARKER = 8
_IDLE_S = 0.5
_MAX_JITTER_STEP_S = 1.0  # more is a stall or a jump of the clock, and is reported as that


class Assembler(ABC):
    """Takes packets from a Sequencer, and leaves what it makes of them in `items`."""

    def __init__(self, clock_rate: int) -> None:
        self.items: list[Item] = []
        self.clock_rate = clock_rate
        self.jitter_s = 0.0
        self.needs_keyframe = True  # at the start, and after a loss
        self._last_arrival: float | None = None
        self._last_timestamp = 0
        self._packets = self._lost = self._dropped = 0

    @property
    def lacks_parameter_sets(self) -> bool:
        """Whether keyframes come that no decoder could start on."""
        return False

    def time(self, timestamp: int, arrival: float) -> None:
        """RFC 3550's interarrival jitter. It takes packets as they arrive, not in order."""
        if self._last_arrival is not None and self.clock_rate:
            change = arrival - self._last_arrival
            if timestamp != self._last_timestamp:
                change -= timestamp_step(timestamp, self._last_timestamp) / self.clock_rate
            if -_MAX_JITTER_STEP_S < change < _MAX_JITTER_STEP_S:
                self.jitter_s += (abs(change) - self.jitter_s) / 16
        self._last_arrival, self._last_timestamp = arrival, timestamp

    def gap(self, lost: int, dropped: int) -> None:
        self._lost += lost
        self._dropped += dropped
        self.needs_keyframe = True

    @abstractmethod
    def add(self, packet: RtpPacket, arrival: float) -> None: ...

    @abstractmethod
    def idle(self, silence_s: float) -> None:
        """Nothing has come for so long."""

    @abstractmethod
    def flush(self) -> None:
        """The stream has ended."""

    def _count_into(self, frame: CodedFrame) -> CodedFrame:
        frame.packets, frame.packets_lost, frame.packets_dropped = self._packets, self._lost, self._dropped
        frame.jitter_ms = 1000 * self.jitter_s if self.clock_rate else None
        self._packets = self._lost = self._dropped = 0
        return frame


class TsAssembler(Assembler):
    """MPEG-TS in RTP (RFC 2250). The demuxer finds the damage by itself, but the counters are RTP's."""

    def __init__(self, payload_format: PayloadFormat, program: int | None) -> None:
        super().__init__(payload_format.clock_rate)
        self._demuxer = TsDemuxer(program)

    def add(self, packet: RtpPacket, arrival: float) -> None:
        self._packets += 1
        if items := self._demuxer.feed(packet.payload):
            self._take(items)

    def gap(self, lost: int, dropped: int) -> None:
        if dropped:
            self._take(self._demuxer.skip(dropped * _TS_PACKETS_IN_RTP))
        super().gap(lost, dropped)

    def idle(self, silence_s: float) -> None:
        """Only the start of the next frame tells that a frame is whole."""

    def flush(self) -> None:
        self._take(self._demuxer.flush())

    def _take(self, items: list[Item]) -> None:
        self.items += [self._count_into(item) if isinstance(item, CodedFrame) else item for item in items]


class FrameAssembler(Assembler):
    """A frame ends where the next begins. The marker bit ends it sooner, once it has proved right."""

    def __init__(self, payload_format: PayloadFormat) -> None:
        super().__init__(payload_format.clock_rate)
        codec, sets = payload_format.codec, payload_format.parameter_sets
        self._depacketizer = DEPACKETIZERS[codec]
        self._timeline = Timeline(payload_format.clock_rate)
        has_sets = bool(sets) and header_parser(codec, sets).ready
        self._decodable = has_sets or not self._depacketizer.needs_parameter_sets
        self._announcement: list[Item] = [StreamInfo(codec=codec, extradata=sets if has_sets else b"")]
        self._has_keyframe = False
        self._prefix = b""  # parameter sets and the like that came under a timestamp of their own
        self._unusable_bytes = 0
        self._marked_frames = 0
        self._marker_lies = False
        self._after_gap = False
        self._payloads: list[bytes | None] = []
        self._size = self._traits = 0
        self._marked = False
        self._timestamp = self._ssrc = -1
        self._arrival = 0.0

    @property
    def lacks_parameter_sets(self) -> bool:
        return self._has_keyframe and not self._decodable

    def add(self, packet: RtpPacket, arrival: float) -> None:
        payload = packet.payload
        if not payload:  # padding, with which WebRTC probes the bandwidth
            self._packets += 1
            return
        traits = self._depacketizer.traits(payload)
        if packet.timestamp != self._timestamp or packet.ssrc != self._ssrc:
            if not traits & CONTINUES or self._after_gap or packet.ssrc != self._ssrc:
                self._end_frame()
                self._timestamp, self._ssrc = packet.timestamp, packet.ssrc
        elif traits & OPENS and self._traits & PICTURE:
            self._end_frame()
        elif self._marked and traits & (PICTURE | CONTINUES) and not traits & OPENS:
            self._marker_lies = True
        if not self._payloads:
            self._arrival = arrival
        if self._after_gap:
            self._payloads.append(None)
            self._after_gap = False
        self._payloads.append(payload)
        self._packets += 1
        self._traits |= traits
        self._size += len(payload) + _PAYLOAD_BYTES
        if self._size > MAX_FRAME_BYTES:
            raise AnswerError(f"a frame is larger than the limit of {MAX_FRAME_BYTES >> 20} MB")
        self._marked = bool(packet.marker and self._traits & PICTURE)
        if self._marked and self._marker_is_trusted:
            self._end_frame()

    def gap(self, lost: int, dropped: int) -> None:
        if self._marked and self._marked_frames and not self._marker_lies:
            self._end_frame()  # the loss is the next frame's
        super().gap(lost, dropped)
        self._after_gap = True

    def idle(self, silence_s: float) -> None:
        if silence_s >= _IDLE_S and self._marked and not self._marker_lies:
            self._end_frame()

    def flush(self) -> None:
        is_cut_off = self._marked_frames and not self._marked
        if not is_cut_off:
            self._end_frame()
        self._hand_on(self._timeline.flush())
        if (self._packets or self._lost) and not self._announcement:
            self.items.append(self._count_into(CodedFrame(b"")))

    @property
    def _marker_is_trusted(self) -> bool:
        # A sender that marks every slice may have several in its keyframes alone.
        return self._marked_frames >= _FRAMES_TO_TRUST_MARKER and self._has_keyframe and not self._marker_lies

    def _end_frame(self) -> None:
        if not self._payloads:
            return
        payloads, traits = self._payloads, self._traits
        self._payloads, self._size, self._traits = [], 0, 0
        if self._after_gap and self._marked_frames and not self._marked:
            payloads.append(None)  # its end is lost
        self._marked_frames += self._marked
        self._has_keyframe |= bool(traits & KEY)
        self._decodable |= bool(traits & SETS)
        if not self._decodable:
            self._packets = self._lost = self._dropped = 0
            return
        unpacked = self._depacketizer.unpack(payloads)
        data, self._prefix = self._prefix + unpacked.data, b""
        self._unusable_bytes += unpacked.unusable_bytes
        if not unpacked.has_picture:
            self._prefix = data if len(data) <= _MAX_PREFIX_BYTES else b""
            return
        if traits & KEY and not unpacked.incomplete and not self._after_gap:
            self.needs_keyframe = False
        after_gap = bool(self._lost or self._dropped)
        frame = CodedFrame(data, incomplete=unpacked.incomplete, unusable_bytes=self._unusable_bytes)
        self._unusable_bytes = 0
        stamped = StampedFrame(self._count_into(frame), self._timestamp, self._arrival, self._ssrc, after_gap)
        self._hand_on(self._timeline.place(stamped))

    def _hand_on(self, items: list[Item]) -> None:
        if self.clock_rate != self._timeline.clock_rate:  # so far, jitter was measured against a wrong clock
            self.clock_rate, self.jitter_s = self._timeline.clock_rate, 0.0
            for item in items:
                if isinstance(item, CodedFrame):
                    item.jitter_ms = None
        if items:
            self.items += self._announcement + items
            self._announcement = []
