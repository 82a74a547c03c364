"""Coefficient sets: the shipped ones and users' files, as versioned JSON."""

import hashlib
import json
import os
import re
from collections import Counter
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from .classifier import Classifier
from .errors import UsageError
from .features import Features
from .mos import MosModel
from .nrb import NrbModel
from .record import CONTENT_CLASSES
from .ries import RiesModel

FORMAT = 1
SHIPPED_SETS = ("fitted", "published", "published-linear")
_MAX_BYTES = 1 << 20
_MAX_NUMBER = 1e12


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """Everything that turns features into scores."""

    name: str
    mos: MosModel
    nrb: NrbModel
    ries: RiesModel
    classifier: Classifier
    qp_lines: dict[str, tuple[float, float]]  # by codec: the QP that 32 is worth, and the slope
    vmaf_curve: tuple[float, float]  # labels ladders: the VMAF of MOS 3, and the logistic's slope there

    def __post_init__(self) -> None:
        if any(slope <= 0 for _, slope in self.qp_lines.values()):
            raise ValueError("the slopes of qp_lines must be above 0")
        for name in {*self.nrb.weights, *self.ries.weights} - {"all", *CONTENT_CLASSES}:
            raise ValueError(
                f"the weights name {name}, which is not all or one of {', '.join(CONTENT_CLASSES)}"
            )

    @cached_property
    def version(self) -> str:
        """The name and a digest of the numbers, which each record stores as `model`."""
        return f"{self.name}@{hashlib.sha256(self.to_json().encode()).hexdigest()[:8]}"

    def equivalent_qp(self, features: Features) -> float | None:
        """The QP at which H.264 looks the same, which is what the models take."""
        line = self.qp_lines.get(features.codec or "")
        if features.qp is None or line is None:
            return features.qp
        return max(line[0] + line[1] * (features.qp - 32), 0.0)

    def to_json(self) -> str:
        text = json.dumps({"format": FORMAT} | asdict(self), indent=2)
        return re.sub(r"\[\n[^\]]*\]", lambda numbers: json.dumps(json.loads(numbers[0])), text) + "\n"


def load_coefficients(name_or_path: str | Path = "fitted") -> Coefficients:
    """A shipped set by its name, or a file that `gopwatch calibrate` wrote."""
    if name_or_path in SHIPPED_SETS:
        return _shipped(str(name_or_path))
    return _read(Path(os.path.expanduser(name_or_path)), inherit=True)


def check_name(name: object) -> str:
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 64:
        raise ValueError("the name of a set must be text of 1 to 64 characters")
    return name


@cache
def _shipped(name: str) -> Coefficients:
    return _read(Path(__file__).with_name("sets") / f"{name}.json", inherit=name != "fitted")


def _read(path: Path, *, inherit: bool) -> Coefficients:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UsageError(
            f"cannot read the coefficients {path}: {reason} (the shipped sets are {', '.join(SHIPPED_SETS)})"
        ) from None
    try:
        if len(data) > _MAX_BYTES:
            raise ValueError("it is larger than 1 MB")
        document = json.loads(data, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or "format" not in document:
            raise ValueError("it has no format key")
        if (found := document.pop("format")) != FORMAT:
            raise ValueError(f"it has format {found!r}, and this release reads format {FORMAT}")
        defaults = asdict(_shipped("fitted")) if inherit else {}
        return _build(Coefficients, defaults | {"name": path.stem} | document, "")
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not a coefficient file: it is not text in UTF-8 or UTF-16") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not a coefficient file: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{key} is given {count} times in one object")
    return dict(pairs)


def _build(kind: Any, value: Any, where: str) -> Any:
    """Check parsed JSON against an annotation, and build that type of it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None else _build(arguments[0], value, where)
    if origin is tuple:
        if not isinstance(value, list | tuple) or len(value) != len(arguments):
            raise ValueError(f"{where} must be a list of {len(arguments)} numbers")
        numbers = tuple(_build(float, item, where) for item in value)
        if where.endswith("_range") and numbers[0] > numbers[1]:
            raise ValueError(f"{where} must give its lower end first")
        return numbers
    if kind is float:
        if type(value) not in (int, float) or not abs(value) <= _MAX_NUMBER:
            raise ValueError(f"{where} must be a number, not {value!r:.40}")
        return float(value)
    if kind is str:
        return check_name(value)
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be an object")
    if is_dataclass(kind):
        return _build_section(kind, value, where)
    return {key: _build(arguments[1], item, f"{where}.{key}") for key, item in value.items()}


def _build_section(kind: Any, value: dict[str, Any], where: str) -> Any:
    prefix = f"{where}." if where else ""
    kinds = {each.name: each.type for each in fields(kind)}
    for key in sorted(kinds.keys() ^ value.keys()):
        raise ValueError(f"{prefix}{key} is {'missing' if key in kinds else 'not a known key'}")
    built = {key: _build(kinds[key], item, prefix + key) for key, item in value.items()}
    try:
        return kind(**built)
    except ValueError as error:
        raise ValueError(f"in {where or 'the file'}, {error}") from None
