from pathlib import Path
from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show


@flags.with_threads
def report(
    folder: flags.Folder,
    output: Annotated[
        Path, typer.Option('--output', '-o', help='The HTML file to write.')
    ] = Path('report.html'),
    ids: Annotated[
        bool, typer.Option(help='Whether the page may name any user or item.')
    ] = True,
    overwrite: flags.Overwrite = False,
    device: flags.Device = 'cpu',
) -> None:
    """Write one page on how good a model is."""
    from pyg_recdcl import Recommender, reporting

    flags.no_database(output)
    page = reporting.report(Recommender.load(folder, device), ids=ids)
    page.save(output, overwrite=overwrite)
    show(page.verdict)
    if page.warning:
        show(page.warning)
    note(f'Wrote {output}.')
