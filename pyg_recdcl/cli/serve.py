"""The commands serve and export, which put a model to use elsewhere."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pyg_recdcl._imports import import_extra
from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_json


def serve(
    folder: flags.Folder,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, help='The port to listen on; 0 picks a free one.'
        ),
    ] = 8000,
    host: Annotated[
        str,
        typer.Option(
            help='The address to listen on. An address that other machines can reach '
            'needs a secret in RECDCL_TOKEN.'
        ),
    ] = '127.0.0.1',
    no_token: Annotated[
        bool,
        typer.Option(
            '--no-token',
            help='Answer anyone who can reach the address, without a token.',
        ),
    ] = False,
    device: flags.Device = 'cpu',
    log_requests: Annotated[
        bool, typer.Option(help='Whether to log each request to standard error.')
    ] = True,
    threads: flags.Threads = None,
) -> None:
    """Answer over HTTP, and show the model on a page."""
    for module in ('fastapi', 'uvicorn', 'prometheus_client'):
        import_extra(module, 'serve')
    from pyg_recdcl.serving.http.server import run_server

    run_server(folder, host, port, no_token, device, log_requests, threads)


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
    """Write user and item vectors, for a system that ranks by inner products."""
    from pyg_recdcl import Recommender

    out = flags.no_database(out) or folder / 'vectors'
    files = Recommender.load(folder, device).export(
        out, file_format, faiss=faiss, overwrite=overwrite
    )
    if as_json:
        return show_json({'files': files, **json.loads(files[-1].read_text())})
    show(*map(str, files))
