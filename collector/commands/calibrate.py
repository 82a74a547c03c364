"""`gopwatch calibrate`: a coefficient set from the user's own clips or ratings."""

from pathlib import Path
from typing import Annotated

import typer

from ...quality.record import Display


def calibrate(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            readable=False,
            help="Folders of clips, and CSV files of ratings. The first CSV file sets the scale of mos.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The coefficient file to write.")
    ] = Path("coefficients.json"),
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scatter plot; by default an .svg beside the output."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="What stored rows call the set; by default the output's name."),
    ] = None,
    start: Annotated[
        str,
        typer.Option(metavar="SET", help="The set to adjust: fitted, a file, or scratch for round guesses."),
    ] = "fitted",
    display: Annotated[
        Display, typer.Option(help="The screen of the ratings, in rows that do not name one.")
    ] = "hd",
    hdr_ratings: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A CSV file of ratings of HDR clips; repeatable."),
    ] = None,
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keeps the encodes, so that a run can be resumed.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the output and the plot.")] = False,
) -> None:
    """Fit the scores to your own clips or ratings.

    Clips are encoded into ladders and labelled by VMAF; they fit nrb_mos, ries_mos and the classifier.
    Ratings have a column mos and either features or a video file; they fit mos.
    """
    from platformdirs import user_cache_path

    from ...quality.coefficients import load_coefficients
    from ..calibration.job import Job
    from ..calibration.start import SCRATCH

    job = Job(
        inputs=inputs,
        hdr_ratings=hdr_ratings or [],
        start=SCRATCH if start == "scratch" else load_coefficients(start),
        display=display,
        name=name or output.stem or "own",
        output=output,
        plot=plot or output.parent / f"{output.stem}.svg",
        cache=cache or user_cache_path("gopwatch") / "ladders",
        force=force,
    )
    print(job.run())
