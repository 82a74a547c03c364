"""`gopwatch signatures`: what `compare` needs of a reference, in place of the reference itself."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...quality.errors import GopwatchError, UsageError


def signatures(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A media file, capture or stream URL.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", readable=False, help="By default standard output."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after the GOP that reaches S seconds of media.")
    ] = None,
) -> None:
    """Boil a video down to what compare needs of it.

    compare accepts these signatures in place of the reference.
    """
    from ..listing import progress_bar
    from ..pairing.signature_file import Signer, is_signature_file, write_signatures

    if output and output.is_file() and output.stat().st_size and not is_signature_file(output):
        raise UsageError(f"{output} exists and is not a signature file; choose another name")
    with progress_bar() as advance:
        signer = Signer(source, advance)
        if output is None:
            return write_signatures(signer, sys.stdout, duration)
        draft = output.with_name(f"{output.name}.part")
        try:
            with draft.open("w", encoding="utf-8") as file:
                write_signatures(signer, file, duration)
            draft.replace(output)
        except OSError as error:
            raise GopwatchError(f"cannot write {output}: {error.strerror}") from None
        finally:
            if draft.is_file():
                draft.unlink()
