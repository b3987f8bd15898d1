"""The ``recdcl`` command. Each command imports what is heavy only when it runs."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from pyg_recdcl import __version__
from pyg_recdcl.cli import (
    evaluate,
    experiments,
    inspect,
    queries,
    recommend,
    replay,
    rules,
    serve,
    train,
    update,
)
from pyg_recdcl.cli.output import note
from pyg_recdcl.errors import RecDCLError
from pyg_recdcl.io.database.urls import hide_passwords


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """A usage error repeats the arguments, which may hold a database URL."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get('message'), str):
                vars(error)['message'] = hide_passwords(message)
            raise


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={'help_option_names': ['-h', '--help']},
)
app.command(cls=train.TrainCommand)(train.train)
for command in (
    recommend.recommend,
    serve.serve,
    evaluate.report,
    queries.score,
    queries.similar,
    queries.together,
    queries.explain,
    rules.rules,
    update.update,
    update.rollback,
    update.forget,
    replay.replay,
    serve.export,
    evaluate.evaluate,
    inspect.inspect,
    inspect.datasets,
    experiments.compare,
    experiments.ablate,
    experiments.tune,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f'pyg-recdcl {__version__}')
        raise typer.Exit


@app.callback()
def _recdcl(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option('--version', callback=_show_version, help='Show the version.'),
    ] = False,
) -> None:
    """Train and serve the RecDCL recommender. Try: recdcl train demo"""
    if context.invoked_subcommand != 'serve':  # The web server has its own way to end.
        context.with_resource(_sigterm_as_interrupt())


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """A scheduler stops a job by SIGTERM, and it must tidy up as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@cache
def _parser() -> Callable[..., object]:
    """Typer would build all commands anew at each call, which takes a tenth of a
    second."""
    return typer.main.get_command(app)


def main(args: Sequence[str] | None = None) -> None:
    """Runs a command. A user's mistake exits with 2 and without a traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f'Warning: {message}')
        warnings.filterwarnings('ignore', message='.*torch.jit.script')  # PyG's import.
        try:
            _parser()(args, prog_name='recdcl')
        except BrokenPipeError:  # A program such as head has closed the pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (RecDCLError, OSError) as error:
            note(f'Error: {hide_passwords(str(error))}')
            sys.exit(2)
        except (MemoryError, RuntimeError) as error:
            if not _is_out_of_memory(error):
                raise
            note(
                'Error: out of memory. Use less data, a smaller --embedding-dim or '
                '--batch-size, or on a GPU, --device cpu.'
            )
            sys.exit(2)


def _is_out_of_memory(error: Exception) -> bool:
    """torch has an error class for CUDA, and only a message elsewhere."""
    text = f'{type(error).__name__} {error}'
    return bool(
        re.search(
            "MemoryError|out of memory|can't allocate memory|not enough memory", text
        )
    )
