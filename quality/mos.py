"""`mos`: what a viewer would say of the picture, less what loss, waits, freeze and black take.

mos = 1 + 4 * coding * resolution * frame rate * loss * stall * freeze * black, each factor within 0 to 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .features import Features, Range, clamp
from .record import Cause

DISPLAY_LINES = {"hd": 1080.0, "uhd": 2160.0}
_RATED_LINES = 2160  # the display on which the picture terms were rated
_TYPICAL_CLIP_S = 30  # stands in for a missing duration
_STILL = 0.002  # mv_norm


class Opinion(NamedTuple):
    mos: float
    costs: dict[Cause, float]  # MOS points; they add up to 5 - mos
    out_of_range: bool


class _Picture(NamedTuple):
    """Base-2 logarithms, so that each step of 1 is a doubling."""

    shortfall: float  # of the picture's lines against the display's; 0 where it fills the display
    rate: float  # of the bitrate against 2 Mbit/s, scaled to the display of the ratings
    starved: bool  # far fewer bits for its size than any rated clip had


@dataclass(frozen=True, slots=True, kw_only=True)
class MosModel:
    with_qp: tuple[float, float, float, float]  # 1, QP, rate, shortfall
    without_qp: tuple[float, float, float, float]  # 1, rate, shortfall, frame rate
    resolution: tuple[float, float]  # 1, shortfall
    smooth_fps: float  # the frame rate at which 63 % of the quality is left
    small_display: float  # how much more a shortfall weighs on 1080 lines than on 2160
    mobile_lines: float  # a phone shows no more than a large display of this many lines
    codec_factors: dict[str, float]  # what a bit is worth against one of H.264, where QP is unknown
    pixel_exponent: float  # the bitrate needed grows with the pixel count to this power
    hdr_qp: float
    frame_loss: float  # per % of frames lost, where the damage was not followed
    packet_loss: float  # per % of packets lost, where frames were not counted
    damage: tuple[float, float]  # per % of frames lost, and per % damaged
    stall: tuple[float, float]  # per stall, and the power of the share of time spent playing
    qp_range: Range
    fps_range: Range
    least_kbps: float  # at 1080 lines

    def __post_init__(self) -> None:
        falling = (*self.damage, *self.stall, self.frame_loss, self.packet_loss, self.with_qp[1])
        if min(*falling, self.without_qp[1], self.resolution[1], self.small_display) < 0:
            raise ValueError("no weight of QP, bitrate, size, loss or stalls may be negative")
        scales = (self.smooth_fps, self.mobile_lines, self.least_kbps, *self.fps_range)
        if min(*scales, *self.codec_factors.values()) <= 0:
            raise ValueError(
                "smooth_fps, mobile_lines, least_kbps, fps_range and codec_factors must be above 0"
            )

    def estimate(self, features: Features, qp: float | None) -> Opinion | None:
        """None where neither QP nor bitrate is known, or the size is not."""
        if features.frames == 0 and features.stall_s:
            return Opinion(1.0, {"stall": 4.0}, False)
        if features.height is None or (qp is None and features.kbps is None):
            return None
        picture = self._picture(features, features.height)
        kept = self._picture_shares(features, qp, picture)
        base = 1 + 4 * math.prod(kept.values())
        # Even a picture that fills the display is not rated 5; that gap is not for want of lines.
        full_size = self._sharpness(0)
        kept["resolution"] /= full_size or 1
        kept["compression"] *= full_size
        faults = self.fault_shares(features)
        mos = 1 + (base - 1) * math.prod(faults.values())
        outside = (
            picture.starved
            or (qp is not None and qp > self.qp_range[1])
            or (features.fps is not None and features.fps < self.fps_range[0])
        )
        return Opinion(mos, _share_out(5 - base, kept) | _share_out(base - mos, faults), outside)

    def smoothness(self, fps: float) -> float:
        """The share of the quality that a frame rate leaves."""
        return 1 - math.exp(-fps / self.smooth_fps)

    def fault_shares(self, features: Features) -> dict[Cause, float]:
        """For each fault that was looked for, the share of `mos` above 1 that it leaves."""
        kept: dict[Cause, float] = {}
        if (loss := self._loss(features)) is not None:
            kept["loss"] = math.exp(-loss)
        duration = features.duration_s or _TYPICAL_CLIP_S
        if (features.stall_s, features.stall_count, features.startup_s) != (None, None, None):
            waited = (features.stall_s or 0) + (features.startup_s or 0) / 2
            count = max(features.stall_count or 0, 1 if features.stall_s else 0)
            kept["stall"] = self._interrupted(count, duration / (duration + waited))
        if features.freeze_s is not None:
            kept["freeze"] = self._interrupted(features.freeze_s > 0, 1 - features.freeze_s / duration)
        if features.black_s is not None:
            kept["black"] = max(1 - features.black_s / duration, 0)
            if kept["black"] == 0 and "freeze" in kept:
                kept["freeze"] = 1.0  # black stands still too, but is the better name for it
        return kept

    def _interrupted(self, count: float, playing: float) -> float:
        return math.exp(-self.stall[0] * count) * playing ** self.stall[1] if playing > 0 else 0.0

    def _loss(self, features: Features) -> float | None:
        """From the best evidence at hand: damaged frames, else lost frames, else lost packets."""
        packet_pct = _lost_pct(features.packets, features.packets_lost, features.loss_pct)
        frame_pct = _lost_pct(features.frames, features.frames_lost, features.frame_loss_pct)
        if features.frames and features.frames_damaged is not None:
            struck = self.damage[0] * (frame_pct or 0)
            if features.frames_damaged:  # a large frame arrives in part, and its packets tell how badly
                struck = max(struck, self.packet_loss * (packet_pct or 0))
            return struck + self.damage[1] * 100 * min(features.frames_damaged / features.frames, 1)
        if frame_pct is not None:
            return self.frame_loss * frame_pct
        return None if packet_pct is None else self.packet_loss * packet_pct

    def _picture(self, features: Features, height: float) -> _Picture:
        lines = max(height, (features.width or 0) * 9 / 16)  # a wide film fills the display too
        if features.display == "mobile":
            shown = self.mobile_lines
        else:
            shown = features.display_height or DISPLAY_LINES.get(features.display, lines)
        weight = 1 + (self.small_display - 1) * clamp(math.log2(_RATED_LINES / shown), (0, 1))
        shortfall = weight * max(math.log2(shown / lines), 0)
        if features.kbps is None:
            return _Picture(shortfall, 0.0, starved=False)
        per_doubling = 2 * self.pixel_exponent
        rate = math.log2(features.kbps / 2000) + per_doubling * math.log2(_RATED_LINES / max(shown, lines))
        starved = math.log2(features.kbps / self.least_kbps) < per_doubling * math.log2(lines / 1080)
        return _Picture(shortfall, rate, starved)

    def _picture_shares(self, features: Features, qp: float | None, picture: _Picture) -> dict[Cause, float]:
        fps = features.fps or 30
        if qp is None:
            coding = self._coding_by_bitrate(features, picture, fps)
        else:
            offset, per_qp, per_rate, per_shortfall = self.with_qp
            steps = (qp + self.hdr_qp * features.hdr - 32) / 10
            coding = _sigmoid(
                offset - per_qp * steps + per_rate * picture.rate - per_shortfall * picture.shortfall
            )
            # With next to no bits, a good QP is believed only of a picture that was seen to stand still.
            if picture.starved and (features.mv_norm is None or features.mv_norm > _STILL):
                coding = min(coding, self._coding_by_bitrate(features, picture, fps))
        return {
            "compression": coding,
            "resolution": self._sharpness(picture.shortfall),
            "frame_rate": self.smoothness(fps),
        }

    def _coding_by_bitrate(self, features: Features, picture: _Picture, fps: float) -> float:
        offset, per_rate, per_shortfall, per_fps = self.without_qp
        rate = picture.rate + math.log2(self.codec_factors.get(features.codec or "", 1.0))
        frames = math.log2(clamp(fps, self.fps_range) / 30)
        return _sigmoid(offset + per_rate * rate + per_shortfall * picture.shortfall - per_fps * frames)

    def _sharpness(self, shortfall: float) -> float:
        return _sigmoid(self.resolution[0] - self.resolution[1] * shortfall)


def _lost_pct(arrived: float | None, lost: float | None, stated: float | None) -> float | None:
    return max(100 * lost / (arrived + lost), stated or 0) if arrived and lost is not None else stated


def _sigmoid(value: float) -> float:
    return (1 + math.tanh(value / 2)) / 2


def _share_out(points: float, kept: dict[Cause, float]) -> dict[Cause, float]:
    """Divide `points` among the causes by how much each takes."""
    total = len(kept) - sum(kept.values())
    return {cause: points * (1 - share) / total if total > 0 else 0.0 for cause, share in kept.items()}
