"""The content class of a GOP, and its smoothing over time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .record import CONTENT_CLASSES, ContentClass

# What `traits.py` measures.
TRAITS = (
    *("camera_motion", "one_direction", "background_speed", "central_change"),
    *("pitch", "face", "symmetry", "colourfulness", "contrast", "fine_detail"),
)

_MEMORY_GOPS = 6
_LEAD = 0.15  # by which a rival must be likelier to take over within a scene
_SAME_SCENE = 0.5  # the share of its colours that a GOP has in common with the one before
# A cut between scenes of like colours shows only in the verdicts: so many in a row, each by this lead.
_MOST_DISSENT = 3
_PLAIN_LEAD = 0.4


@dataclass(frozen=True, slots=True)
class Traits:
    values: dict[str, float]
    palette: tuple[float, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Classifier:
    """Multinomial logistic regression."""

    bias: dict[str, float]  # by class
    weights: dict[str, dict[str, float]]  # by class and trait

    def __post_init__(self) -> None:
        if not self.bias or self.bias.keys() != self.weights.keys() or self.bias.keys() - {*CONTENT_CLASSES}:
            raise ValueError(f"bias and weights must name the same classes of {', '.join(CONTENT_CLASSES)}")
        for trait in {trait for weights in self.weights.values() for trait in weights} - {*TRAITS}:
            raise ValueError(f"{trait} is not one of the traits {', '.join(TRAITS)}")

    def probabilities(self, traits: Mapping[str, float]) -> dict[str, float]:
        logits = {
            name: self.bias[name] + sum(weight * traits.get(trait, 0.0) for trait, weight in weights.items())
            for name, weights in self.weights.items()
        }
        top = max(logits.values())
        odds = {name: math.exp(logit - top) for name, logit in logits.items()}
        total = sum(odds.values())
        return {name: value / total for name, value in odds.items()}


class ClassTracker:
    """Follows one stream's class: steady within a scene, and quick after a cut."""

    def __init__(self, classifier: Classifier) -> None:
        self.belief: dict[str, float] = {}
        self.current: ContentClass | None = None
        self._classifier = classifier
        self._palette: tuple[float, ...] = ()
        self._scene_gops = 0
        self._dissent = 0  # GOPs in a row that spoke plainly against the current class

    def observe(self, traits: Traits) -> None:
        seen = self._classifier.probabilities(traits.values)
        against = self.current is not None and max(seen.values()) > seen[self.current] + _PLAIN_LEAD
        self._dissent = self._dissent + 1 if against else 0
        if sum(map(min, traits.palette, self._palette)) < _SAME_SCENE or self._dissent >= _MOST_DISSENT:
            self._scene_gops = self._dissent = 0
        self._palette = traits.palette
        self._scene_gops += 1

        weight = 1 / min(self._scene_gops, _MEMORY_GOPS)
        self.belief = {name: self.belief.get(name, 0) * (1 - weight) + seen[name] * weight for name in seen}
        likeliest = max(CONTENT_CLASSES, key=lambda name: self.belief.get(name, 0))
        if self._scene_gops == 1 or self.belief[likeliest] > self.belief[self.current or likeliest] + _LEAD:
            self.current = likeliest
