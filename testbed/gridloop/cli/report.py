"""`gridloop report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridloop.cli.terminal import say


def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="The folder of a run or a sweep, or of several runs.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE.html", help="The page: DIR/report.html by default, or ./comparison.html."),
    ] = None,
) -> None:
    """Draw a run, a sweep or a comparison of runs as one web page, with its figures as SVG and PNG."""
    from gridloop.report.page import write_report

    say(str(write_report(folders, out)))
