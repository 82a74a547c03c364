"""Picks the few pictures and motion fields of a GOP that the models look at."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...quality.pictures import GopPictures, LumaPair, MotionField
from .picture import Picture

PAIR_S = 0.075  # the least time between the pictures of a pair

T = TypeVar("T")


class _Opening(NamedTuple):
    """The first picture of a pair."""

    place: int
    time: float
    luma: NDArray[np.uint8]
    colour: NDArray[np.uint8]


class _Spread(Generic[T]):
    """At most `most` samples, evenly spread over a run of pictures whose length is not known yet."""

    def __init__(self, every: int, most: int) -> None:
        self.samples: list[T] = []
        self._every = every
        self._most = most
        self._due = 0

    def wants(self, index: int) -> bool:
        return index >= self._due

    def add(self, sample: T) -> None:
        self.samples.append(sample)
        if len(self.samples) > self._most:
            self.samples = self.samples[::2]
            self._every *= 2
        self._due = len(self.samples) * self._every


class Samples:
    """Counts pictures and not seconds, so that the rounding of timestamps cannot change the choice."""

    def __init__(self) -> None:
        self.size: tuple[int, int] | None = None
        self._seen = 0
        self._pairs = _Spread[tuple[LumaPair, NDArray[np.uint8]]](every=20, most=4)
        self._motion = _Spread[MotionField](every=9, most=8)
        self._first: _Opening | None = None

    @property
    def first_pair(self) -> LumaPair | None:
        return self._pairs.samples[0][0] if self._pairs.samples else None

    def add(self, picture: Picture, interval_s: float) -> None:
        index = self._seen
        self._seen += 1
        self.size = self.size or (picture.image.width, picture.image.height)
        frame = picture.frame
        if first := self._first:
            apart = round((frame.time - first.time) / interval_s) if frame.timed else index - first.place
            if apart * interval_s >= PAIR_S:
                self._pairs.add((LumaPair(first.luma, picture.luma, apart), first.colour))
                self._first = None
        elif self._pairs.wants(index):
            self._first = _Opening(index, frame.time, picture.luma, picture.colour())
        if self._motion.wants(index) and (field := picture.motion()):
            self._motion.add(field)

    def pictures(self, fps: float) -> GopPictures | None:
        pairs = self._pairs.samples
        if not pairs and self._first:
            *_, luma, colour = self._first
            pairs = [(LumaPair(luma, luma, 0), colour)]  # it shows detail, but no motion
        if self.size is None or not pairs:
            return None
        return GopPictures(
            *self.size,
            fps,
            luma=[pair for pair, _ in pairs],
            colour=[colour for _, colour in pairs],
            motion=list(self._motion.samples),
        )
