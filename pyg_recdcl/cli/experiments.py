"""The commands compare, ablate and tune, and what they share with replay."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_frame, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import Settings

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
    """Returns the output folder. If the user's own files in it would be replaced,
    the command fails now and not after the run."""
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


def _split_commas(values: list[str] | None) -> list[str]:
    return [
        part.strip()
        for value in values or []
        for part in value.split(',')
        if part.strip()
    ]


def _parse_seeds(values: list[str] | None) -> list[int]:
    seeds = _split_commas(values) or ['0']
    if not all(seed.isdecimal() for seed in seeds):
        raise InputError(f'--seeds takes whole numbers, such as 0,1,2, not {seeds}.')
    return list(map(int, seeds))


def _parse_grid(entries: list[str] | None) -> dict[str, list]:
    grid = {}
    for entry in entries or []:
        name, _, values = entry.partition('=')
        if not values:
            raise InputError(
                f'--grid takes a name and values, as alpha=1,2, not {entry!r}.'
            )
        grid[name.strip().replace('-', '_')] = list(
            map(_value, _split_commas([values]))
        )
    return grid


def _report_comparison(table: 'pd.DataFrame', folder: Path, as_json: bool) -> None:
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


@flags.with_options(flags.RUN_PANELS, without=['model', 'seed', 'refit'])
def compare(
    source: flags.Source,
    models: Annotated[
        list[str] | None,
        typer.Option(
            '--models',
            '--model',
            help='The models to compare, with commas between them, or all. '
            'NAME:PRESET gives one model its own preset. (default: pop, ials and the '
            'default model)',
        ),
    ] = None,
    seeds: Seeds = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            help='The model that gains are measured against. (default: the first)'
        ),
    ] = None,
    cuts: Annotated[
        int,
        typer.Option(help='Test on this many successive periods of a split by time.'),
    ] = 1,
    tensorboard: Annotated[
        Path | None,
        typer.Option(
            help="A folder for each run's curves, for TensorBoard (an extra)."
        ),
    ] = None,
    grid: Grid = None,
    out: Out = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    users: flags.UserTable = None,
    user_features: flags.UserFeatures = None,
    valid: flags.Valid = None,
    test: flags.Test = None,
    overwrite: flags.Overwrite = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Compare models on the same splits. Repeat the command to resume it."""
    from pyg_recdcl import experiments
    from pyg_recdcl.models.registry import model_names
    from pyg_recdcl.training import TensorBoard

    names = _split_commas(models)
    labels = model_names() if names == ['all'] else names
    own = {name: dict(zip(['model', 'preset'], name.split(':', 1))) for name in labels}
    out = folder_for('compare', source, out, overwrite)
    table = experiments.compare(
        source,
        own or None,
        _parse_seeds(seeds),
        baseline=baseline,
        cuts=cuts,
        callbacks=[TensorBoard(tensorboard)] if tensorboard else [],
        grid=_parse_grid(grid),
        out=out,
        verbose=not quiet,
        items=items,
        item_features=item_features,
        users=users,
        user_features=user_features,
        valid=valid,
        test=test,
        root=root,
        **options,
    )
    _report_comparison(table, out, as_json)


@flags.with_options(flags.RUN_PANELS, without=['model', 'seed', 'refit'])
def ablate(
    source: flags.Source,
    seeds: Seeds = None,
    out: Out = None,
    valid: flags.Valid = None,
    test: flags.Test = None,
    overwrite: flags.Overwrite = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Compare the seven combinations of the terms in the paper's loss.

    Here the preset defaults to paper.
    """
    from pyg_recdcl import experiments

    out = folder_for('ablate', source, out, overwrite)
    table = experiments.ablate(
        source,
        _parse_seeds(seeds),
        out=out,
        verbose=not quiet,
        valid=valid,
        test=test,
        root=root,
        **flags.pick(options, Settings, ReadOptions),
    )
    _report_comparison(table, out, as_json)


@flags.with_options(flags.RUN_PANELS, without=['refit'])
def tune(
    source: flags.Source,
    grid: Grid = None,
    method: Annotated[
        str | None,
        typer.Option(
            help='How to search. each: one setting at a time. grid: every '
            'combination. optuna: sample combinations, and stop poor ones early. '
            '(default: grid with --grid, else each)'
        ),
    ] = None,
    trials: Annotated[int, typer.Option(help="The number of Optuna's trials.")] = 30,
    out: Out = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    users: flags.UserTable = None,
    user_features: flags.UserFeatures = None,
    valid: flags.Valid = None,
    test: flags.Test = None,
    overwrite: flags.Overwrite = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Search settings on validation data: your grid, or the paper's."""
    from pyg_recdcl import experiments
    from pyg_recdcl.io.writer import plain_rows, write_table

    out = folder_for('tune', source, out, overwrite)
    table = experiments.tune(
        source,
        _parse_grid(grid),
        method=method,
        trials=trials,
        out=out,
        verbose=not quiet,
        items=items,
        item_features=item_features,
        users=users,
        user_features=user_features,
        valid=valid,
        test=test,
        root=root,
        **options,
    )
    write_table(table, out / 'trials.csv', overwrite=True)
    note(f'Wrote trials.csv in {out}.')
    if table.attrs['metric'] in table:
        figure = experiments.plot_sensitivity(table)
        save_figure(figure, out / 'sensitivity.png', dpi=150)
        note(f'Wrote sensitivity.png in {out}.')
    if as_json:
        return show_json({'trials': list(plain_rows([table])), **table.attrs})
    shown = [*table.attrs['settings'], 'recall@20', table.attrs['metric'], 'stopped_by']
    show_frame(
        table.filter(dict.fromkeys(shown)).astype(
            dict.fromkeys(table.attrs['settings'], str)
        )
    )
    best = ' '.join(flags.as_flag(*entry) for entry in table.attrs['best'].items())
    show('', f'Best on validation: {best}')
