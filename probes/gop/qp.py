"""A GOP's mean QP: from macroblocks where they were decoded, and from headers elsewhere.

Adaptive quantisation puts the macroblocks' mean at an offset from the header's QP. With some
encoders the offset is erratic: x264 writes the QP of the top left macroblock, so that much of a
change in the header is a change in that corner alone.
"""

import math
from collections import defaultdict, deque
from statistics import fmean

from ...quality.record import QpSource
from .frame import Frame

_MOSTLY = 0.8  # the share of decoded frames from which the result counts as measured
_ERRATIC_RANGE = 1.0
_ERRATIC_TRUST = 0.4  # the share of a change in an erratic header that the whole picture follows
_STEADY_QP = 1.5
_MEMORY = 0.4
_FADING = 0.05  # how much of the offset each QP of unexplained change takes away
_QP_PER_DOUBLING = 6

_Kind = tuple[str | None, bool]


class QpTracker:
    def __init__(self) -> None:
        self._offset: float | None = None  # of the last GOP
        self._frame_offsets: deque[float] = deque(maxlen=64)
        self._header = 0.0
        self._rate = 0.0

    def mean(self, frames: list[Frame], kbps: float) -> tuple[float | None, QpSource | None]:
        decoded = [frame.decoded_qp for frame in frames if frame.decoded_qp is not None]
        read = [(frame, frame.header.qp) for frame in frames if frame.shown and frame.header.qp is not None]
        if not read:
            return (fmean(decoded), "macroblock") if decoded else (None, None)
        header, rate = fmean(qp for _, qp in read), math.log2(kbps + 1)
        measured = len(decoded) >= _MOSTLY * len(read)
        if self._offset is not None:
            self._offset = self._drifted(self._offset, header - self._header, rate - self._rate)
        if any(frame.decoded_qp is not None for frame, _ in read):
            seen = self._from_decoded(read) - header
            self._offset = seen if measured else self._steadied(seen, abs(header - self._header))
        self._header, self._rate = header, rate
        if self._offset is None:
            return header, "header"
        return header + self._offset, "macroblock" if measured else "estimated"

    @property
    def _trust(self) -> float:
        offsets = self._frame_offsets
        return _ERRATIC_TRUST if max(offsets) - min(offsets) > _ERRATIC_RANGE else 1.0

    def _from_decoded(self, read: list[tuple[Frame, float]]) -> float:
        """Each frame that was not decoded is judged by those of its kind that were."""
        kinds: defaultdict[_Kind, list[tuple[float, float | None]]] = defaultdict(list)
        for frame, qp in read:
            kinds[frame.header.picture_type, frame.header.reference].append((qp, frame.decoded_qp))
            if frame.decoded_qp is not None:
                self._frame_offsets.append(frame.decoded_qp - qp)
        trust = self._trust
        offset = weight = 0.0
        for members in kinds.values():
            known = [(qp, decoded) for qp, decoded in members if decoded is not None]
            if known:
                header = fmean(qp for qp, _ in members)
                mean = fmean(decoded + trust * (header - qp) for qp, decoded in known)
                offset += (mean - header) * len(members)
                weight += len(members)
        return fmean(qp for _, qp in read) + offset / weight

    def _steadied(self, offset: float, header_change: float) -> float:
        """A few frames give a noisy offset, so the last one keeps a say while the headers stand."""
        if self._offset is None or header_change >= _STEADY_QP:
            return offset
        limit = 1 + 3 * header_change
        return self._offset + min(max((1 - _MEMORY) * (offset - self._offset), -limit), limit)

    def _drifted(self, offset: float, header_change: float, rate_change: float) -> float:
        """A change that the bitrate confirms is taken whole, so a starved encoder shows at once."""
        if self._trust == 1:
            return offset
        confirmable = -_QP_PER_DOUBLING * rate_change
        confirmed = min(header_change, confirmable, key=abs) if header_change * confirmable > 0 else 0.0
        doubtful = header_change - confirmed
        return offset * max(0.0, 1 - _FADING * abs(doubtful)) - (1 - self._trust) * doubtful
