from pathlib import Path
from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_json


@flags.with_threads
def export(
    folder: flags.Folder,
    out: Annotated[
        Path | None,
        typer.Option(
            '--out',
            '--output',
            '-o',
            help='The folder to write to. (default: DIR/vectors)',
        ),
    ] = None,
    file_format: Annotated[
        str, typer.Option('--format', help='The format of the files: npy or parquet.')
    ] = 'npy',
    faiss: Annotated[
        bool, typer.Option('--faiss', help='Write a faiss index too.')
    ] = False,
    overwrite: flags.Overwrite = False,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
) -> None:
    """Write user and item vectors whose inner products are the scores."""
    from pyg_recdcl import Recommender

    out = flags.no_database(out) or folder / 'vectors'
    files = Recommender.load(folder, device).export(
        out, file_format, faiss=faiss, overwrite=overwrite
    )
    if as_json:
        return show_json({'files': files})
    show(*map(str, files))
