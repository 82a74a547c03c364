"""Makes the signatures of each GOP from its pictures."""

from base64 import b64encode
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...quality.fingerprint import Floats, fingerprint, pack
from ...quality.pairing import Signature
from ...quality.pictures import LumaPair
from ...quality.record import GopRecord
from ...quality.reference.vectors import MotionHistogram, estimated_field
from ..gop.picture import Picture
from ..gop.tap import Extra, Tap
from ..gop.timeline import Span

_WINDOW_S = 1.0
_PAIR_S = 0.155  # four frames at 25 fps and five at 30, so both estimate over nearly the same time
_LONGEST_PAIR_S = 1.1


class _Look(NamedTuple):
    time: float
    fingerprint: Floats
    exported: MotionHistogram | None
    estimated: MotionHistogram | None


class SignatureTap(Tap):
    def __init__(self) -> None:
        self._looks: list[_Look] = []
        self._anchor: tuple[float, NDArray[np.uint8]] | None = None
        self._last_time: float | None = None
        self._interval: float | None = None

    def see(self, picture: Picture) -> None:
        time, last = picture.frame.time, self._last_time
        self._last_time = time
        if not picture.whole:
            return
        interval = self._interval or (0.0 if last is None else time - last)
        field = picture.motion()
        exported = MotionHistogram.of(field, 1 / interval) if field and interval > 0 else None
        self._looks.append(
            _Look(time, fingerprint(picture.luma), exported, self._estimate(time, picture.luma))
        )

    def close(self, record: GopRecord, span: Span) -> list[Extra]:
        looks, self._looks, self._interval = self._looks, [], span.interval
        count = max(1, round(span.duration / _WINDOW_S))
        length = span.duration / count
        windows: dict[int, list[_Look]] = {}
        for look in looks:
            # A picture that the decoder held back from the GOP before joins the first window.
            index = int((look.time - span.start) / length + 1e-3) if length else 0
            windows.setdefault(min(max(index, 0), count - 1), []).append(look)
        return [
            Signature(
                channel=record.channel,
                offset_s=round(record.offset_s + index * length, 6),
                duration_s=round(length, 6),
                fingerprint=pack(
                    [look.time - span.start - index * length for look in inside],
                    [look.fingerprint for look in inside],
                ),
                exported=_summed(look.exported for look in inside),
                estimated=_summed(look.estimated for look in inside),
            )
            for index, inside in sorted(windows.items())
        ]

    def _estimate(self, time: float, luma: NDArray[np.uint8]) -> MotionHistogram | None:
        then, before = self._anchor or (-np.inf, luma)
        if 0 <= time - then < _PAIR_S:
            return None
        self._anchor = time, luma
        if not 0 < time - then <= _LONGEST_PAIR_S:
            return None
        return MotionHistogram.of(estimated_field(LumaPair(before, luma, 1)), 1 / (time - then))


def _summed(histograms: Iterable[MotionHistogram | None]) -> str | None:
    total = sum(filter(None, histograms), MotionHistogram.empty())
    return b64encode(total.to_bytes()).decode() if total else None
