from typing import Annotated, Any

import typer

from pyg_recdcl.cli import experiment, flags
from pyg_recdcl.cli.output import note, show, show_frame, show_json


@flags.with_options(flags.RUN_PANELS, without=['refit'])
def tune(
    source: flags.Source,
    grid: experiment.Grid = None,
    method: Annotated[
        str | None,
        typer.Option(
            help='How to search. each: one setting at a time. grid: every '
            'combination. optuna: sample combinations, and stop poor ones early. '
            '(default: grid with --grid, else each)'
        ),
    ] = None,
    trials: Annotated[int, typer.Option(help="The number of Optuna's trials.")] = 30,
    out: experiment.Out = None,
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

    out = experiment.folder_for('tune', source, out, overwrite)
    table = experiments.tune(
        source,
        experiment.parse_grid(grid),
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
        experiment.save_figure(figure, out / 'sensitivity.png', dpi=150)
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
