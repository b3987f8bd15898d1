from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.experiments import folder_for, save_figure
from pyg_recdcl.cli.output import note, show, show_json


@flags.with_options(flags.RUN_PANELS, without=['split'])
def replay(
    source: flags.Source,
    every: Annotated[
        str, typer.Option(help='The time between updates, such as 12h, 1d or 1w.')
    ] = '1d',
    periods: Annotated[
        int | None,
        typer.Option(help='Stop after this many updates. (default: all)'),
    ] = None,
    retrain: Annotated[
        bool,
        typer.Option(
            help='Train a second model halfway, to show what training anew adds to '
            'updates.'
        ),
    ] = True,
    out: Annotated[
        Path | None,
        typer.Option(
            help='The folder for replay.csv and replay.png. (default: in runs/)'
        ),
    ] = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    users: flags.UserTable = None,
    user_features: flags.UserFeatures = None,
    overwrite: flags.Overwrite = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Replay the end of a log, to see how often to update and when to train anew."""
    from pyg_recdcl import experiments
    from pyg_recdcl.experiments.replaying import advice, mean_recall
    from pyg_recdcl.io.writer import plain_rows, write_table

    out = folder_for('replay', source, out, overwrite)
    out.mkdir(parents=True, exist_ok=True)  # Fails now, not after the run.
    table = experiments.replay(
        source,
        every,
        periods=periods,
        retrain=retrain,
        verbose=not quiet,
        items=items,
        item_features=item_features,
        users=users,
        user_features=user_features,
        root=root,
        **options,
    )
    write_table(table.reset_index(), out / 'replay.csv', overwrite=True)
    save_figure(experiments.plot_replay(table), out / 'replay.png', dpi=130)
    if as_json:
        rows = list(plain_rows([table.reset_index().astype({'start': str})]))
        show_json(
            {'recall': mean_recall(table), 'advice': advice(table), 'periods': rows}
        )
    else:
        show(*advice(table))
    note(f'Wrote replay.csv and replay.png in {out}.')
