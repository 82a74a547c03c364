"""`gopwatch score`: the models on a table of features, with no video."""

import csv
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...quality.record import Display
from .options import CoefficientSet


def score(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.csv", readable=False, help="A row for each GOP or clip; - reads standard input."
        ),
    ],
    coefficients: CoefficientSet = "fitted",
    display: Annotated[
        Display, typer.Option(help="The screen that mos is for, in rows with no display or display_height.")
    ] = "hd",
) -> None:
    """Add mos, nrb_mos and ries_mos to the rows of a CSV file.

    Columns are named as in the GOP record. mos needs height, and qp or kbps. nrb_mos needs qp, fps and
    mv_norm. ries_mos needs kbps, fps, si13 and height, and is better with mv_norm.
    """
    from ...quality.coefficients import load_coefficients
    from ..scored_table import score_table

    rows = score_table(file, load_coefficients(coefficients), display)
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
