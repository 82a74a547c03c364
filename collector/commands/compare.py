"""`gopwatch compare`: what a transcoder or a link did to the picture."""

import json
import math
import re
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...quality.errors import GopwatchError, UsageError


def compare(
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The source.", readable=False)],
    distorted: Annotated[
        list[Path],
        typer.Argument(metavar="DISTORTED...", help="A copy of it; several make a ladder.", readable=False),
    ],
    output_format: Annotated[
        Literal["table", "json", "html"], typer.Option("--format", help="html is a page with charts.")
    ] = "table",
    viewing_distance: Annotated[
        float, typer.Option(metavar="H", help="In picture heights, from 0.5 to 20, for MVQE and MIQE.")
    ] = 3.0,
    offset: Annotated[
        float | None,
        typer.Option(metavar="S", help="Where in the reference the copy starts; found if not given."),
    ] = None,
    every: Annotated[
        int, typer.Option(metavar="N", min=1, help="Measure the pixels of one frame in N. Odd is best.")
    ] = 1,
) -> None:
    """Measure how much of a video its copies have lost."""
    from ..compare.files import Options, compare_files
    from ..compare.page import page
    from ..compare.result import Comparison, Failure
    from ..compare.table import table
    from ..listing import progress_bar

    if any(re.match(r"[\w+]{2,}:/", str(path)) and not path.exists() for path in (reference, *distorted)):
        raise UsageError("compare takes files; for live streams, give a channel a `reference`")
    if not 0.5 <= viewing_distance <= 20:
        raise UsageError("--viewing-distance is in picture heights, from 0.5 to 20")
    if offset is not None and not math.isfinite(offset):
        raise UsageError("--offset is a number of seconds")
    options = Options(viewing_distance=viewing_distance, offset_s=offset, every=every)
    with progress_bar() as advance:
        results = list(compare_files(reference, distorted, options, advance))

    comparisons = [result for result in results if isinstance(result, Comparison)]
    failures = [result for result in results if isinstance(result, Failure)]
    ladder = len(results) > 1
    if comparisons and output_format == "json":
        rungs = [result.to_json() for result in results]
        print(json.dumps({"ladder": rungs} if ladder else rungs[0], indent=2, allow_nan=False))
    elif comparisons and output_format == "html":
        sys.stdout.buffer.write(page(comparisons, failures).encode())
    elif comparisons:
        print(table(comparisons, ladder=ladder), end="")
    if failures:
        raise GopwatchError("\n".join(failure.error for failure in failures))
