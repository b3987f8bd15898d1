from typing import Annotated

import typer

from pyg_recdcl._imports import import_extra
from pyg_recdcl.cli import flags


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
