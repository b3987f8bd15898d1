"""Arguments that commands share, and flags made from declared options."""

import functools
import inspect
import re
import typing
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl._imports import import_pyg_quickly
from pyg_recdcl._options import Options
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.database.urls import is_url, parse_url
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import (
    PANELS,
    READING_PANEL,
    ModelSettings,
    RunSettings,
    TrainSettings,
)
from pyg_recdcl.training.settings import RUN_PANEL, THREADS_HELP

Source = Annotated[
    str,
    typer.Argument(
        metavar='SOURCE',
        help="A dataset's name, a file, a folder of split files, a database as "
        'URL#table, or - for stdin.',
    ),
]
Folder = Annotated[Path, typer.Argument(metavar='DIR', help="The model's folder.")]
Valid = Annotated[
    str | None,
    typer.Option(
        metavar='FILE',
        help='Held-out interactions that choose the settings. (default: a part of '
        'SOURCE)',
    ),
]
Test = Annotated[
    str | None,
    typer.Option(metavar='FILE', help='Held-out interactions to measure the model on.'),
]
Items = Annotated[
    str | None,
    typer.Option(
        metavar='FILE',
        help='A table of the items, with columns such as title and category. '
        "'metadata' takes the table that comes with a named dataset.",
    ),
]
ItemFeatures = Annotated[
    str | None,
    typer.Option(
        metavar='COLUMNS',
        help='The columns that describe the items, such as title,genres:list. They '
        'are read from --items, or without it from the log. A kind may follow a '
        'colon: text, category, list, number or vector.',
    ),
]
UserTable = Annotated[
    str | None,
    typer.Option(
        metavar='FILE',
        help='A table of the users, with columns such as country and age.',
    ),
]
UserFeatures = Annotated[
    str | None,
    typer.Option(
        metavar='COLUMNS',
        help='The columns that describe the users, such as country,age:number. They '
        'are read from --users, or without it from the log. A kind may follow a '
        'colon: category, list or number.',
    ),
]
Users = Annotated[list[str] | None, typer.Option(help="A user's id; repeatable.")]
Root = Annotated[Path | None, typer.Option(help='Where datasets are downloaded to.')]
Device = Annotated[
    str, typer.Option(help='Where to compute: auto, cpu, cuda, cuda:N or mps.')
]
Threads = Annotated[int | None, typer.Option(help=THREADS_HELP)]
Json = Annotated[bool, typer.Option('--json', help='Print one JSON object.')]
Quiet = Annotated[bool, typer.Option('--quiet', '-q', help='Show no progress.')]
K = Annotated[int, typer.Option('-k', '--k', help='The number of items in each list.')]
Output = Annotated[
    str | None,
    typer.Option(
        '--output',
        '-o',
        metavar='FILE',
        help='The file to write (.csv, .tsv, .jsonl, .json, .parquet or .xlsx), or a '
        'database table to replace, as URL#table.',
    ),
]
Overwrite = Annotated[
    bool,
    typer.Option(
        '--overwrite',
        help='Replace what is there even if it is no earlier output of this kind.',
    ),
]
Guard = Annotated[
    bool,
    typer.Option(
        help='In CSV, put an apostrophe before ids that a spreadsheet would run as '
        'formulas.'
    ),
]
RUN_PANELS: dict[str, type[Options]] = {
    RUN_PANEL: RunSettings,
    READING_PANEL: ReadOptions,
    'Training': TrainSettings,
    'Model': ModelSettings,
}


def short_name(source: str) -> str:
    """A name for the folders that belong to a source."""
    if is_url(source):
        source = parse_url(source).database
    return re.sub(r'[^\w-]|^-', '', Path(source).name.split('.')[0]).lower() or 'model'


def no_database(out: Path | None) -> Path | None:
    """For an output path, which would make folders of a URL and of its password."""
    if out is not None and is_url(str(out)):
        raise InputError(
            'This output is a file or a folder, not a URL. To write lists to a '
            'database, give recommend its --output URL#table.'
        )
    return out


def as_flag(name: str, value: Any) -> str:
    flag = name.replace('_', '-')
    if isinstance(value, bool):
        return f'--{flag}' if value else f'--no-{flag}'
    return f'--{flag} {value}'


def with_options(
    panels: dict[str, type[Options]], without: Collection[str] = ()
) -> Callable[[Callable], Callable]:
    """Gives a command, which takes ``**options``, a flag for each declared option.
    A flag that is not given arrives as :obj:`None`."""

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        own = list(signature.parameters.values())[:-1]
        placed = [
            (field.metadata['panel'] or panel, field)
            for panel, group in panels.items()
            for field in group.options()
            if field.name not in without
        ]
        order = [*PANELS, *panels]
        placed.sort(key=lambda entry: order.index(entry[0]))
        declared = [_flag(field, panel) for panel, field in placed]
        command.__signature__ = signature.replace(parameters=own + declared)
        command.__annotations__ |= {flag.name: flag.annotation for flag in declared}
        return command

    return decorate


def with_threads(command: Any) -> Any:
    """Gives ``--threads`` to a command that computes with a saved model."""

    @functools.wraps(command)
    def run(threads: int | None = None, **arguments: Any) -> None:
        import_pyg_quickly()
        from pyg_recdcl.ops.threads import using_threads

        with using_threads(threads):
            command(**arguments)

    flag = inspect.Parameter(
        'threads',
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Threads,
    )
    signature = inspect.signature(command)
    parameters = [*signature.parameters.values(), flag]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {flag.name: flag.annotation}
    return run


def pick(options: dict[str, Any], *groups: type[Options]) -> dict[str, Any]:
    """The flags that were given, among those of some groups."""
    names = [name for group in groups for name in group.names()]
    return {name: options[name] for name in names if options.get(name) is not None}


def _flag(field: Any, panel: str) -> inspect.Parameter:
    kind = (typing.get_args(field.type) or (field.type,))[0]
    text, choices = field.metadata['help'], field.metadata['choices']
    if choices and not all(choice in text for choice in choices):
        text += f' One of: {", ".join(choices)}.'
    if field.default is not None and kind is not bool:
        is_settled = field.name not in TrainSettings.names() or field.name in (
            'seed',
            'device',
            'precision',
        )
        text += f' (default: {field.default if is_settled else "by the preset"})'
    flag = typer.Option(help=text, rich_help_panel=panel, show_default=False)
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, flag],
    )
