"""Runs the app on an address."""

import logging
import os
import socket
import threading
from pathlib import Path

import torch
import uvicorn
from threadpoolctl import threadpool_limits

from pyg_recdcl._messages import logger
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.threads import thread_count
from pyg_recdcl.serving.http.app import make_app
from pyg_recdcl.serving.http.guard import TOKEN_VARIABLE, is_loopback
from pyg_recdcl.serving.http.live_model import LiveModel
from pyg_recdcl.serving.http.monitoring import logging_in_background, request_logger
from pyg_recdcl.training.hardware import choose_device


def run_server(
    folder: Path,
    host: str,
    port: int,
    no_token: bool,
    device: str,
    log_requests: bool = True,
    threads: int | None = None,
) -> None:
    token = os.environ.get(TOKEN_VARIABLE, '').strip() or None
    if token and no_token:
        raise InputError(f'{TOKEN_VARIABLE} is set. Unset it, or leave out --no-token.')
    if not (token or no_token or is_loopback(host)):
        raise InputError(
            f'On {host}, others could read what your customers bought. Put a secret in '
            f'{TOKEN_VARIABLE}, or give --no-token if the network is to be trusted.'
        )
    # One query is too small to split among threads, so each takes a whole request.
    num_threads = thread_count(threads)
    model = LiveModel(folder.expanduser(), choose_device(device))
    torch.set_num_threads(1)
    threadpool_limits(1, user_api='blas')
    app = make_app(model, token, not (token or no_token), num_threads)
    request_logger.setLevel(logging.INFO if log_requests else logging.WARNING)
    stop = threading.Event()
    with _listen(host, port) as listener, logging_in_background():
        shown = f'[{host}]' if ':' in host else host
        logger.info(f'Serving {folder} at http://{shown}:{listener.getsockname()[1]}/')
        model.log_status()
        watcher = threading.Thread(target=model.watch, args=[stop])
        watcher.start()
        try:
            config = uvicorn.Config(
                app, log_level='warning', access_log=False, ws='none'
            )
            uvicorn.Server(config).run([listener])
        finally:
            stop.set()
            watcher.join()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ':' in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f'Cannot listen on {host}, port {port} ({error.strerror}). Choose another '
            '--port or --host.'
        ) from None
    # Connections inherit this. Without it, a body is sent 40 ms after its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
