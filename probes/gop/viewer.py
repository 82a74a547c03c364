"""The three ways of decoding: watching every frame, glancing at a GOP's start, and probing one frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from ...quality.pictures import MotionField
from .decoder import MACROBLOCK_CODECS, Decoder
from .frame import Frame
from .picture import Picture
from .samples import PAIR_S, Samples
from .stillness import Stillness
from .tap import Tap

MAX_GLANCE_FRAMES = 16
_PROBE_EVERY_S = 2.0
_PROBE_TRIES = 3
_SOUND_KEYFRAME_WAIT_S = 10.0


@dataclass(slots=True)
class Seen:
    """What has been gathered of the open GOP."""

    frames: set[Frame] = field(default_factory=set[Frame])
    samples: Samples = field(default_factory=Samples)
    probed: list[MotionField] = field(default_factory=list[MotionField])
    thumbnail: bytes | None = None
    watched: bool = False
    spoilt: bool = False  # its keyframe is damaged, and a sound one is worth waiting for


class Viewer:
    def __init__(self, codec: str, extradata: bytes, *, thumbnails: bool, taps: Sequence[Tap] = ()) -> None:
        self.taps = taps
        self.seen = Seen()
        self.stillness = Stillness()
        self.interval_s = 0.0
        self._codec = codec
        self._extradata = extradata
        self._thumbnails = thumbnails
        self._decoder: Decoder | None = None
        self._skips_leading = False
        self._spoilt_since: float | None = None

    def watch(self, frame: Frame) -> None:
        """Decode the next frame. Without a running decoder, only an entry point can start one."""
        if frame.entry:
            self._skips_leading = self._decoder is None and not frame.header.idr
            self._decoder = self._decoder or Decoder(self._codec, self._extradata)
        if self._decoder and not (self._skips_leading and frame.header.leading):
            pictures = self._decoder.decode(frame)
            if frame.header.keyframe and frame in self.seen.frames:
                self.seen.spoilt = self._passes_over(frame)
            self._watched(pictures)

    def catch_up(self) -> None:
        """The GOP is over, but watching goes on."""
        if self._decoder:
            self._watched(self._decoder.release_held())

    def stop(self) -> None:
        """Free the decoder, which holds tens of megabytes."""
        if self._decoder:
            self.catch_up()
            # Over a transport that had closed the GOP already, these would have come too late.
            self._watched(self._decoder.finish(), sampled=self.seen.samples.pictures(1.0) is None)
            self._decoder = None

    def glance(self, frames: list[Frame]) -> bool:
        """Decode a keyframe, and just enough behind it to see movement. False without a usable keyframe."""
        start = next((index for index, frame in enumerate(frames) if frame.header.keyframe), None)
        if start is None or not frames[start].packets:
            return False
        keyframe, decoder = frames[start], Decoder(self._codec, self._extradata)
        pictures = decoder.decode(keyframe)
        if self._passes_over(keyframe):
            return False
        self._sample(pictures)
        shown = int(keyframe.shown)
        for frame in frames[start + 1 :]:
            enough = (shown - 1) * self.interval_s >= PAIR_S and frame.header.picture_type != "B"
            if enough or not frame.packets or shown >= MAX_GLANCE_FRAMES:
                break
            if frame.header.leading:
                continue
            shown += frame.shown
            if frame.header.reference or frame.header.picture_type != "B" or not frame.timed:
                self._sample(decoder.decode(frame))
        self._sample(decoder.finish())
        return True

    def probe(self, frames: list[Frame], setup: bytes) -> None:
        """Decode a few frames without their references: the picture is garbage, but QP and vectors are right.

        This spares the keyframe and all between, and only H.264's decoder plays along.
        """
        if self._codec != "h264":
            return
        usable = [frame for frame in frames if frame.packets and frame.shown and not frame.broken]
        starts = [index for index, frame in enumerate(usable) if frame.header.picture_type == "P"]
        rounds = max(1, round(len(frames) * self.interval_s / _PROBE_EVERY_S))
        for turn in range(rounds):
            middle = int((turn + 0.5) / rounds * len(starts))
            # Now and then a frame cannot be decoded by itself, where its count has just wrapped.
            for start in starts[middle : middle + _PROBE_TRIES]:
                if self._probe(usable[start], _disposable_after(usable, start), setup):
                    break

    def _passes_over(self, keyframe: Frame) -> bool:
        """What a damaged keyframe lacks is grey or smeared, so it serves only when no sound one comes."""
        since = keyframe.time if self._spoilt_since is None else self._spoilt_since
        waits = keyframe.broken and keyframe.time - since < _SOUND_KEYFRAME_WAIT_S
        self._spoilt_since = since if waits else None
        return waits

    def _probe(self, forward: Frame, disposable: Frame | None, setup: bytes) -> bool:
        # Copies, as an error here says nothing of the stream.
        copies = {replace(frame, setup=setup): frame for frame in (forward, disposable) if frame}
        decoder = Decoder(self._codec)
        pictures = [picture for copy in copies for picture in decoder.decode(copy)] + decoder.finish()
        for picture in pictures:
            if not picture.frame.broken and (qp := picture.mean_qp(self._codec)) is not None:
                copies[picture.frame].decoded_qp = qp
                self.seen.probed += filter(None, [picture.motion()])
        return all(frame.decoded_qp is not None for frame in copies.values())

    def _watched(self, pictures: list[Picture], *, sampled: bool = True) -> None:
        for picture in pictures:
            self._sample([picture], sampled=sampled)
            for tap in self.taps:
                tap.see(picture)
            frame = picture.frame
            self.seen.watched |= frame in self.seen.frames
            if picture.whole and self.stillness.wants(frame.time, intra=frame.header.picture_type == "I"):
                self.stillness.observe(frame.time, picture.luma, frame.decoded_qp or frame.header.qp)

    def _sample(self, pictures: list[Picture], *, sampled: bool = True) -> None:
        seen = self.seen
        for picture in pictures:
            frame = picture.frame
            if self._codec in MACROBLOCK_CODECS and not frame.broken:
                frame.decoded_qp = picture.mean_qp(self._codec)
            if sampled and picture.whole and frame in seen.frames:
                seen.samples.add(picture, self.interval_s)
                if self._thumbnails and seen.thumbnail is None and not seen.spoilt:
                    seen.thumbnail = picture.thumbnail()


def _disposable_after(frames: list[Frame], start: int) -> Frame | None:
    """The commonest kind of frame, where there are any: a B frame that no other refers to."""
    group = takewhile(lambda frame: frame.header.picture_type == "B", frames[start + 1 :])
    return next((frame for frame in group if not frame.header.reference), None)
