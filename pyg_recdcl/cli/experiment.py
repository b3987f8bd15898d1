"""What compare, ablate and tune share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Out = Annotated[
    Path | None,
    typer.Option(help='The folder for the runs and the results. (default: in runs/)'),
]
Seeds = Annotated[
    list[str] | None,
    typer.Option('--seeds', '--seed', help='The seeds, such as 0,1,2. (default: 0)'),
]
Grid = Annotated[
    list[str] | None,
    typer.Option(
        metavar='NAME=A,B',
        help='A setting and the values to try on validation data, such as '
        'lr=0.001,0.003; repeatable.',
    ),
]


# What each command writes: a table, some columns that mark it, and files made from it.
_RESULTS = 'results.csv', {'model', 'recall@20'}, ['results.md', 'results.tex']
_OUTPUTS = {
    'compare': _RESULTS,
    'ablate': _RESULTS,
    'tune': ('trials.csv', {'stopped_by'}, ['sensitivity.png']),
    'replay': ('replay.csv', {'start', 'users'}, ['replay.png']),
}


def folder_for(command: str, source: str, out: Path | None, overwrite: bool) -> Path:
    """Refuses now, and not after the run, to replace files of the user's."""
    from pyg_recdcl.io.files.outputs import first_rows, refuse_foreign

    default = Path('runs', f'{command}-{flags.short_name(source)}')
    folder = flags.no_database(out) or default
    table, marks, others = _OUTPUTS[command]
    for name in [] if overwrite else [table, *others]:
        refuse_foreign(
            folder / name, lambda _: marks <= set(first_rows(folder / table))
        )
    return folder


def save_figure(figure: Any, path: Path, dpi: int) -> None:
    from pyg_recdcl._atomic import atomic_path

    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=dpi)


def split_commas(values: list[str] | None) -> list[str]:
    return [
        part.strip()
        for value in values or []
        for part in value.split(',')
        if part.strip()
    ]


def parse_seeds(values: list[str] | None) -> list[int]:
    seeds = split_commas(values) or ['0']
    if not all(seed.isdecimal() for seed in seeds):
        raise InputError(f'--seeds takes whole numbers, such as 0,1,2, not {seeds}.')
    return list(map(int, seeds))


def parse_grid(entries: list[str] | None) -> dict[str, list]:
    grid = {}
    for entry in entries or []:
        name, _, values = entry.partition('=')
        if not values:
            raise InputError(
                f'--grid takes a name and values, as alpha=1,2, not {entry!r}.'
            )
        grid[name.strip().replace('-', '_')] = list(map(_value, split_commas([values])))
    return grid


def report_comparison(table: 'pd.DataFrame', folder: Path, as_json: bool) -> None:
    from pyg_recdcl.experiments.tables import format_table, save_tables
    from pyg_recdcl.io.writer import plain_rows

    save_tables(table, folder)
    if as_json:
        show_json({'results': list(plain_rows([table])), **table.attrs})
    else:
        show(*format_table(table).splitlines())
    note(f'Wrote results.md, results.tex and results.csv in {folder}.')


def _value(text: str) -> Any:
    for parse in (int, float, lambda text: json.loads(text.lower())):
        try:
            return parse(text)
        except ValueError:
            continue
    return text
