"""A user's table with the scores added."""

import re
from pathlib import Path

from ..quality.coefficients import Coefficients
from ..quality.errors import GopwatchError
from ..quality.features import NUMBERS, Features
from ..quality.record import CAUSES, SCORES, Display
from ..quality.scores import Scores, score
from ..quality.spreadsheet import as_cell
from .feature_table import FEATURE_COLUMNS, read_features, warn_of_likely_slips
from .tables import Row, Table, read_table

# These columns are written afresh where their cells are of the kind that gopwatch writes.
_VERDICT = {"cause": "|".join(CAUSES), "flags": r"[a-z_]+([ ,;|]+[a-z_]+)*", "model": r".+@[\da-f]{8}"}


def score_table(path: Path, coefficients: Coefficients, display: Display) -> list[list[object]]:
    """The header and every row, as clean CSV cells. One bad cell fails it before anything is printed."""
    table = read_table(path, {*FEATURE_COLUMNS, *SCORES, *_VERDICT})
    warn_of_likely_slips(table)
    features = [read_features(table, row, display) for row in table.rows]
    results = [score(each, coefficients) for each in features]
    if all(getattr(result, name) is None for result in results for name in SCORES):
        raise GopwatchError(_what_is_missing(table, features, coefficients))

    kept = [column for column in table.columns if not _is_verdict(table, column)]
    header = [as_cell(_input_name(column, kept)) for column in kept]
    return [
        [*header, *SCORES, *_VERDICT],
        *(
            [*(_clean(table, row, column) for column in kept), *_added(table, row, result)]
            for row, result in zip(table.rows, results, strict=True)
        ),
    ]


def _is_verdict(table: Table, column: str) -> bool:
    """A user's own `model` may well be that of a camera, and must not be lost."""
    cells = (table.text(row, column) for row in table.rows)
    return column in _VERDICT and all(re.fullmatch(_VERDICT[column], cell) for cell in cells if cell)


def _input_name(column: str, taken: list[str]) -> str:
    if column in SCORES or column in _VERDICT:
        while column in taken:
            column += "_input"
    return column


def _clean(table: Table, row: Row, column: str) -> object:
    """Numbers get a decimal point; in a column of the user's own, only those that plainly are numbers."""
    cell = row.cells[column]
    if (
        column in NUMBERS
        or column in SCORES
        or (table.decimal_mark == "," and re.fullmatch(r"-?\d+,\d+", cell))
    ):
        cell = table.plain_number(cell) or cell
    return cell if re.fullmatch(r"-|[+-][\d.]+([eE][+-]?\d+)?", cell) else as_cell(cell)


def _added(table: Table, row: Row, result: Scores) -> list[object]:
    values = [getattr(result, name) for name in SCORES]
    flags = [flag for flag in re.findall(r"\w+", table.text(row, "flags") or "") if flag != "out_of_range"]
    if result.out_of_range:
        flags.append("out_of_range")
    return [
        *("" if value is None else f"{value:.3f}" for value in values),
        result.cause or "",
        " ".join(flags),
        as_cell(result.model),
    ]


def _what_is_missing(table: Table, features: list[Features], coefficients: Coefficients) -> str:
    def absent(names: str) -> bool:
        if not features:
            return not any(name in table.columns for name in names.split(" or "))
        return all(getattr(each, name) is None for each in features for name in names.split(" or "))

    needs = {
        "mos": ["height", "qp or kbps"],
        "nrb_mos": ["qp", "fps", "mv_norm"],
        "ries_mos": [
            "kbps",
            "fps",
            "si13",
            "height" if "all" in coefficients.ries.weights else "content_class",
        ],
    }
    missing = {name: [each for each in inputs if absent(each)] for name, inputs in needs.items()}
    if not features and not all(missing.values()):
        return f"{table.name} has a header but no rows"
    details = "; ".join(
        f"{name} lacks {', '.join(missing[name])}" if missing[name] else f"no row has all that {name} needs"
        for name in needs
    )
    return f"no score can be computed from {table.name}: {details}"
