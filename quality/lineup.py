"""Finds a stretch of video in its reference by their fingerprints, and compares their motion there."""

from base64 import b64decode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .fingerprint import Floats, unpack
from .pairing import Signature, VectorSource
from .reference.vectors import LaplacianFit, MotionHistogram, mvhqm, vlmvd

SPAN_S = 8.0  # what one comparison covers
SHORTEST_SPAN_S = 3.0

_GRID_S = 0.02
_STEP = 12  # grid points over which a fingerprint's change is taken
_LONGEST_GAP_S = 1.1  # between two frames; nothing is known of a longer one
_NOISE = 0.03  # grey levels: a change of this size counts half
_LEAST_MOTION = 0.2  # of 1, for changes that are all far above the noise
# Correlations of the changes: what a search must find, and what keeps a known delay.
_FOUND, _KEPT = 0.75, 0.35
_NEAR_S = 0.3
# Correlations of the fingerprints themselves, which still pictures have too.
_SAME, _ALIKE, _SIMILAR = 0.998, 0.98, 0.85

Failure = Literal["no_overlap", "still", "repeats", "unrelated"]


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """A signature, unpacked and placed on a time axis."""

    start: float
    end: float
    times: Floats
    fingerprints: Floats
    motion: dict[VectorSource, MotionHistogram]

    @classmethod
    def of(cls, signature: Signature) -> Self:
        """Raises ValueError for a damaged signature."""
        start = signature.time.timestamp() if signature.time else signature.offset_s
        seconds, fingerprints = unpack(signature.fingerprint)
        packed: dict[VectorSource, str | None] = {
            "exported": signature.exported,
            "estimated": signature.estimated,
        }
        motion: dict[VectorSource, MotionHistogram] = {
            kind: MotionHistogram.from_bytes(b64decode(text, validate=True))
            for kind, text in packed.items()
            if text
        }
        return cls(start, start + signature.duration_s, start + seconds, fingerprints, motion)


class Distance(NamedTuple):
    mvhqm: float
    vlmvd: float
    vectors: VectorSource


class _Trace(NamedTuple):
    """Fingerprints at even steps from `start`, with zeros where there were no frames."""

    start: float
    values: Floats
    changes: Floats  # each shorter than 1, so that one cut cannot outweigh the rest
    known: Floats


def line_up(
    reference: Sequence[Window], stretch: Sequence[Window], known: float | None = None
) -> float | Failure:
    """The seconds by which `stretch` lies behind `reference`, or why that cannot be told.

    A `known` delay is kept on weaker evidence than a new one needs: a picture that has turned bad is
    when the comparison matters most.
    """
    if not reference or not stretch:
        return "no_overlap"
    own = _trace(stretch)
    kept: float | None = None
    if known is not None and (
        near := between(reference, stretch[0].start - known - 1, stretch[-1].end - known + 1)
    ):
        delays, moving, alike = _correlate(_trace(near), own, _NEAR_S, known)
        if len(delays) and moving.max() >= _FOUND and _moves(own):
            return float(delays[moving.argmax()])
        if len(delays) and alike.max() >= (_SIMILAR if moving.max() >= _KEPT else _SAME):
            kept = known
    found = _search(_trace(reference), own)
    return kept if kept is not None and isinstance(found, str) else found


def distance(reference: Sequence[Window], stretch: Sequence[Window], delay: float) -> Distance | None:
    """MVHQM and VLMVD over the time that both cover. None if they have no vectors of one kind."""
    start = max(stretch[0].start, reference[0].start + delay)
    end = min(stretch[-1].end, reference[-1].end + delay)
    for vectors in ("exported", "estimated"):
        before = _pooled(reference, vectors, start - delay, end - delay)
        after = _pooled(stretch, vectors, start, end)
        if before and after:
            return Distance(mvhqm(before, after), vlmvd(LaplacianFit.of(before), after), vectors)
    return None


def _search(reference: _Trace, own: _Trace) -> float | Failure:
    delays, moving, alike = _correlate(reference, own)
    if not len(delays):
        return "no_overlap"
    best = moving.argmax()
    if moving[best] < _FOUND or not _moves(own):
        return "still" if alike.max() >= _ALIKE or not own.values.any() else "unrelated"
    # A rival is a peak of its own, and not the flank of the best.
    reach = round(_NEAR_S / _GRID_S)
    peaks = moving >= sliding_window_view(np.pad(moving, reach, constant_values=-1), 2 * reach + 1).max(
        axis=1
    )
    rivals = (
        peaks & (np.abs(delays - delays[best]) > _NEAR_S) & (1 - moving < 1.5 * (1 - moving[best]) + 0.01)
    )
    return "repeats" if rivals.any() else float(delays[best])


def _correlate(
    reference: _Trace, own: _Trace, within_s: float = np.inf, of: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """The delays at which enough overlaps, and for each the correlation of changes and of values."""
    shifts = np.arange(1 - len(own.known), len(reference.known))
    delays = (own.start - reference.start - shifts * _GRID_S).astype(np.float64)
    overlap = _slide(reference.known[:, None], own.known[:, None])
    enough = overlap >= max(SHORTEST_SPAN_S / _GRID_S - 2 * _STEP, own.known.sum() / 2)
    chosen = enough & (np.abs(delays - of) <= within_s)

    def correlation(one: Floats, other: Floats) -> Floats:
        power = _slide(np.square(one).sum(axis=1, keepdims=True), own.known[:, None])
        other_power = _slide(reference.known[:, None], np.square(other).sum(axis=1, keepdims=True))
        return (_slide(one, other) / np.sqrt(np.maximum(power * other_power, 1e-3)))[chosen]

    return (
        delays[chosen],
        correlation(reference.changes, own.changes),
        correlation(reference.values, own.values),
    )


def _slide(one: Floats, other: Floats) -> Floats:
    """The sum of the products of their rows, at each shift of `other` along `one`."""
    length = len(one) + len(other) - 1
    size = 1 << length.bit_length()
    spectrum = np.fft.rfft(one, size, axis=0) * np.fft.rfft(other[::-1], size, axis=0)
    return np.fft.irfft(spectrum.sum(axis=1), size)[:length]


def _trace(windows: Sequence[Window]) -> _Trace:
    times = np.concatenate([window.times for window in windows])
    order = times.argsort()
    times, rows = times[order], np.concatenate([window.fingerprints for window in windows])[order]
    start, times = float(times[0]), times - times[0]
    grid = np.arange(int(times[-1] / _GRID_S) + _STEP + 1) * _GRID_S
    values = np.column_stack([np.interp(grid, times, column) for column in rows.T])
    gaps = np.append(np.diff(times), np.inf)
    covered = gaps[np.searchsorted(times, grid, "right") - 1] <= _LONGEST_GAP_S
    known = (covered[_STEP:] & covered[:-_STEP]).astype(np.float64)
    changes = values[_STEP:] - values[:-_STEP]
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + _NOISE
    return _Trace(start, values[:-_STEP] * known[:, None], changes * known[:, None], known)


def _moves(trace: _Trace) -> bool:
    return bool(np.square(trace.changes).sum() >= _LEAST_MOTION**2 * max(trace.known.sum(), 1))


def between(windows: Sequence[Window], start: float, end: float) -> list[Window]:
    return [window for window in windows if window.end > start and window.start < end]


def _pooled(windows: Sequence[Window], vectors: VectorSource, start: float, end: float) -> MotionHistogram:
    """Empty unless half the span has such vectors.

    The weight falls to nothing at both ends, where the windows of the two sides are cut differently.
    """
    total = MotionHistogram.empty()
    weights = 0.0
    for window in between(windows, start, end) if end > start else ():
        if vectors in window.motion:
            phases = 2 * np.pi * np.clip((np.array([window.start, window.end]) - start) / (end - start), 0, 1)
            weight = float(np.diff(phases - np.sin(phases))[0]) / (2 * np.pi)
            total += window.motion[vectors].scaled(weight)
            weights += weight
    return total if weights >= 0.5 else MotionHistogram.empty()
