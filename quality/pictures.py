"""What a decoder hands to the models: a few small pictures and motion fields of one GOP."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

LUMA_SIZE = (176, 144)  # QCIF, where f_SI13 is defined
COLOUR_SIZE = (64, 48)


@dataclass(frozen=True, slots=True)
class MotionField:
    """The inter-coded blocks of one picture. Lengths are in pixels of a picture of `width` by `height`."""

    width: int
    height: int
    dx: NDArray[np.float32]  # movement per frame: already divided by the distance to the reference
    dy: NDArray[np.float32]
    area: NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class LumaPair:
    """Two full-range luma pictures of `LUMA_SIZE`, `distance` frames apart."""

    first: NDArray[np.uint8]
    second: NDArray[np.uint8]
    distance: int


@dataclass(slots=True)
class GopPictures:
    """Samples spread over one GOP. `motion` is empty where the decoder exports no vectors."""

    width: int
    height: int
    fps: float
    luma: list[LumaPair] = field(default_factory=list[LumaPair])
    colour: list[NDArray[np.uint8]] = field(default_factory=list[NDArray[np.uint8]])  # RGB, COLOUR_SIZE
    motion: list[MotionField] = field(default_factory=list[MotionField])
