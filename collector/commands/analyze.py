"""`gopwatch analyze`: one source through the probes, with no database."""

import sys
from contextlib import closing
from typing import Annotated, Literal

import typer

from ...quality.errors import GopwatchError
from ...quality.pairing import Signature
from ...quality.record import ContentClass, GopRecord
from .options import CoefficientSet


def analyze(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A media file, .pcap, .sdp or stream URL; or NAME=URL.")
    ],
    output_format: Annotated[
        Literal["table", "jsonl", "csv"], typer.Option("--format", help="jsonl and csv have every field.")
    ] = "table",
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after the GOP that reaches S seconds of media.")
    ] = None,
    depth: Annotated[
        Literal["full", "sampled", "headers", "auto"], typer.Option(help="How much is decoded.")
    ] = "full",
    display: Annotated[
        Literal["auto", "mobile", "hd", "uhd", "native"],
        typer.Option(help="The screen that mos is for; auto is native for RTSP, else hd."),
    ] = "auto",
    coefficients: CoefficientSet = "fitted",
    rendition: Annotated[
        str, typer.Option(metavar="NAME", help="Of a master playlist: best, all, or names such as 720p.")
    ] = "best",
    content_class: Annotated[ContentClass | None, typer.Option(help="Overrides the classifier.")] = None,
    mpeg_index: Annotated[
        bool | None, typer.Option(help="Add Wang's no-reference MPEG index. By default, for MPEG-2.")
    ] = None,
    fps: Annotated[
        float, typer.Option(metavar="N", help="Frame rate of a raw stream that has no timing.")
    ] = 25.0,
    header: Annotated[
        list[str] | None, typer.Option(metavar="'NAME: VALUE'", help="An HTTP header to send; repeatable.")
    ] = None,
    rtsp_transport: Annotated[
        Literal["tcp", "udp"], typer.Option(help="How RTSP carries the media.")
    ] = "tcp",
    program: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="The program of an MPEG-TS.")
    ] = None,
    verify_tls: Annotated[bool, typer.Option(help="Check the server's certificate.")] = True,
    timeout: Annotated[float, typer.Option(metavar="S", min=0.1, help="How long to wait for media.")] = 10.0,
) -> None:
    """Score each GOP of one file, capture or live stream."""
    from ...probes.analysis import choose_renditions, read_reports
    from ...probes.settings import Settings
    from ...probes.sources import default_name, parse_source, public_address, split_name
    from ...probes.transport import SourceError
    from ...quality.coefficients import load_coefficients
    from ..config.channels import parse_headers
    from ..listing import new_listing, progress_bar

    name, address = split_name(source)
    listing = new_listing(output_format, hd_by_default=display == "auto")
    settings = Settings(
        coefficients=load_coefficients(coefficients),
        depth=depth,
        display=display,
        content_class=content_class,
        assumed_fps=fps,
        mpeg_index=mpeg_index,
    )
    failure: GopwatchError | KeyboardInterrupt | None = None
    is_live = False
    with progress_bar() as advance:
        parsed = parse_source(
            address,
            renditions=choose_renditions(rendition),
            headers=parse_headers(header or []),
            rtsp_transport=rtsp_transport,
            program=program,
            verify_tls=verify_tls,
            timeout_s=timeout,
            on_progress=None if duration else advance,
        )
        try:
            with closing(read_reports(name or default_name(parsed), parsed, settings, duration)) as reports:
                for report in reports:
                    if not isinstance(report, Signature):
                        listing.add(report)
                    sys.stdout.flush()
                    if isinstance(report, GopRecord):
                        is_live = report.time is not None
                        if duration:
                            advance((report.offset_s + report.duration_s) / duration)
        except KeyboardInterrupt as interrupt:
            failure = None if is_live else interrupt  # it is the usual way to end a live source
        except SourceError as error:
            where = public_address(parsed)
            failure = error if where in str(error) else GopwatchError(f"{where}: {error}")
    listing.finish()
    if failure:
        raise failure
