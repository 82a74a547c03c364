"""From a transport's access units to whole frames, starting where a decoder can."""

from ..codecs import PARSERS, BitstreamError, FrameHeader, PictureSizeError, header_parser
from ..codecs.header import check_size
from ..frames import CodedFrame, StreamInfo
from ..transport import SourceError
from .frame import Frame

MAX_FRAME_BYTES = 64 * 2**20
SETS_WAIT_S = 8.0  # once a keyframe has come without them
KEYFRAME_WAIT_S = 60.0
UNREADABLE_S = 5.0  # in a running stream
_FEWEST_UNREADABLE = 5  # so that one bad frame of a time-lapse is only damage
_PLAIN_I_WAIT_S = 10.0  # some encoders never mark their I frames as entry points
_MAX_WAIT_FRAMES = 15_000  # for streams whose clock stands still
_MAX_PREFIX_BYTES = 2**16
_MAX_FIELDS = 2
_SETS_APART = ("h264", "hevc", "mpeg4")  # their parameter sets may travel outside the stream

_NO_SETS = (
    "the video's parameter sets are missing: the stream does not carry them, "
    "and they may be only in an SDP file that was not given"
)


class Intake:
    """Parses each unit, joins fields, and drops the lead-in before the first entry point."""

    def __init__(self, info: StreamInfo, *, recording: bool = False) -> None:
        self.info = info
        self._recording = recording
        self._parser = header_parser(info.codec, info.extradata)
        self._prefix = b""  # units without a picture, which go to the decoder with the next one
        self._prefix_size = 0
        self._oversize: str | None = None
        self._fault: str | None = None
        self.restart()
        if info.width and info.height:
            try:
                check_size(info.width, info.height)
            except BitstreamError as error:
                raise SourceError(str(error)) from None

    def restart(self) -> None:
        self._parser.restart()
        self.started = False
        self.refused = 0  # frames dropped while waiting for an entry point
        self._skips_leading = False
        self._missed_keyframe = False
        self._last: Frame | None = None
        self._anchor: Frame | None = None
        self._last_stamp: float | None = None
        self._since_entry_s = 0.0
        self._unreadable = 0  # units in a row
        self._unreadable_s = 0.0

    def take(self, coded: CodedFrame, interval_s: float) -> Frame | None:
        """The frame that `coded` begins. None for lead-in, a second field, or a unit without a picture."""
        if not coded.data:
            return None
        header, broken = self._parse(coded)
        elapsed_s = self._elapsed(coded, header, interval_s)
        self._since_entry_s += elapsed_s
        self._require_readable(header, elapsed_s)
        data = b"" if self._oversize or len(coded.data) > MAX_FRAME_BYTES else coded.data
        data = self._parser.for_decoder(data)
        if not header.has_picture:
            if len(self._prefix) + len(data) <= _MAX_PREFIX_BYTES:
                self._prefix += data
            self._prefix_size += header.size
            return None
        if self._prefix or self._prefix_size:
            data, header.size = self._prefix + data, header.size + self._prefix_size
            self._prefix, self._prefix_size = b"", 0
        if header.second_field:
            self._join(header, data, broken)
            return None

        frame = Frame(header, [data], shown=header.shown and not coded.hidden, broken=broken)
        if self._is_entry(header):
            frame.entry, frame.setup = True, self._parser.parameter_sets()
            self._skips_leading = not self.started and not header.idr
            self.started = True
        elif not self.started:
            self._refuse(header)
            return None
        elif header.leading and self._skips_leading:
            self._last = None
            return None
        if header.picture_type != "B":
            self._anchor = frame
        elif self._anchor:
            self._anchor.reach += 1
        self._last = frame
        return frame

    def obstacle(self) -> str:
        """Why no frame has been let through, in plain words."""
        if self._oversize:
            return self._oversize
        if not self._parser.ready and self.info.codec in _SETS_APART:
            return _NO_SETS
        if self._fault:
            return self._unreadable_text()
        return "video arrives, but no keyframe: without one no picture can be decoded"

    def _parse(self, coded: CodedFrame) -> tuple[FrameHeader, bool]:
        try:
            header = self._parser.parse(coded.data)
        except BitstreamError as error:
            if isinstance(error, PictureSizeError):
                # Once, in a running stream, it is likelier a corrupt header than a new size.
                if self._oversize or not self.started:
                    raise SourceError(str(error)) from None
                self._oversize = str(error)
            self._fault = str(error)
            return FrameHeader(len(coded.data), keyframe=False), True
        if header.format and header.keyframe:
            self._oversize = self._fault = None
        if header.keyframe is None:
            header.keyframe = coded.keyframe is not False
        if coded.hidden:
            header.size = 0  # it takes no time, so it would inflate the bitrate
        return header, coded.incomplete or header.first_slice_missing

    def _join(self, header: FrameHeader, data: bytes, broken: bool) -> None:
        frame = self._last
        if frame is None:
            return
        first = frame.header
        first.size += header.size
        first.missing_references += header.missing_references
        first.field = False
        if first.qp is not None and header.qp is not None:
            first.qp = (first.qp + header.qp) / 2
        frame.broken |= broken
        if len(frame.packets) < _MAX_FIELDS:
            frame.packets.append(data)

    def _is_entry(self, header: FrameHeader) -> bool:
        if not self._parser.ready:
            return False
        if header.keyframe or header.recovery_frames is not None:
            self._since_entry_s = 0.0
            return True
        return header.picture_type == "I" and not self.started and self._since_entry_s >= _PLAIN_I_WAIT_S

    def _elapsed(self, coded: CodedFrame, header: FrameHeader, interval_s: float) -> float:
        """The media time since the unit before; roughly, since it only limits waiting."""
        stamp, last = coded.pts, self._last_stamp
        self._last_stamp = stamp
        if stamp is not None and last is not None and abs(stamp - last) <= _PLAIN_I_WAIT_S / 2:
            return stamp - last
        if header.second_field:
            return 0.0
        return 1 / header.format.fps if header.format and header.format.fps else interval_s

    def _require_readable(self, header: FrameHeader, elapsed_s: float) -> None:
        """Data that holds no picture at all would score as mild damage, and its codec may have changed."""
        only_damage = self._recording and self.started  # opening it again would not help
        if header.format or only_damage or self.info.codec not in PARSERS:
            self._unreadable, self._unreadable_s = 0, 0.0
            return
        self._unreadable += 1
        self._unreadable_s += elapsed_s
        limit_s = UNREADABLE_S if self.started else KEYFRAME_WAIT_S
        too_long = self._unreadable_s > limit_s and self._unreadable >= _FEWEST_UNREADABLE
        if too_long or self._unreadable > _MAX_WAIT_FRAMES:
            raise SourceError(self._unreadable_text() if self.started else self.obstacle())

    def _unreadable_text(self) -> str:
        return f"the video cannot be read as {self.info.codec}: {self._fault or 'it holds no picture'}"

    def _refuse(self, header: FrameHeader) -> None:
        self.refused += 1
        self._missed_keyframe |= bool(header.keyframe)
        limit = SETS_WAIT_S if self._missed_keyframe and not self._parser.ready else KEYFRAME_WAIT_S
        if self._since_entry_s > limit or self.refused > _MAX_WAIT_FRAMES:
            raise SourceError(self.obstacle())
