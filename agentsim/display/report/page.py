"""The report's entry point."""

import os
from pathlib import Path

from agentsim.display.report import markup
from agentsim.display.report.runs import read_runs
from agentsim.errors import InputError
from agentsim.results.run_folder import write_atomically
from agentsim.results.sweep_folder import is_sweep, read_sweep


def report(*folders: str | os.PathLike[str]) -> Path:
    """Write report.html into the first folder, for one run, several runs or a sweep, and return its path.

    The page is self-contained. Its figures are also saved beside it, in figures/, as PDF and PNG.
    """
    if not folders:
        raise InputError("Name the folder of at least one run, or of a sweep.")
    paths = [Path(folder) for folder in folders]
    if len(paths) > 1 and (found := next(filter(is_sweep, paths), None)):
        raise InputError(f"{found} holds a sweep, which gets a report of its own. Name it alone.")
    sweep = read_sweep(paths[0]) if is_sweep(paths[0]) else None
    runs = [] if sweep else read_runs(paths)

    # matplotlib is slow to load, so bad input is refused first.
    from agentsim.display.report.plates import album
    from agentsim.display.report.run_sections import run_page
    from agentsim.display.report.sweep_sections import sweep_page

    page = paths[0] / "report.html"
    try:
        with album(paths[0]) as show:
            content = sweep_page(sweep, show) if sweep else run_page(runs, show)
        write_atomically(page, markup.document(content))
    except OSError as error:
        raise InputError(f"Cannot write the report into {paths[0]}: {error.strerror}.") from error
    return page
