from typing import Annotated, Any

import typer

from pyg_recdcl.cli import experiment, flags
from pyg_recdcl.settings import COMPARED_MODELS


@flags.with_options(flags.RUN_PANELS, without=['model', 'seed', 'refit'])
def compare(
    source: flags.Source,
    models: Annotated[
        list[str] | None,
        typer.Option(
            '--models',
            '--model',
            help='The models to compare, with commas between them, or all. '
            'NAME:PRESET gives one model its own preset. (default: pop,ials,recdcl)',
        ),
    ] = None,
    seeds: experiment.Seeds = None,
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
    grid: experiment.Grid = None,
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
    """Compare models on the same splits. Repeat the command to resume it."""
    from pyg_recdcl import experiments
    from pyg_recdcl.models.registry import model_names

    names = experiment.split_commas(models) or list(COMPARED_MODELS)
    labels = model_names() if names == ['all'] else names
    out = experiment.folder_for('compare', source, out, overwrite)
    table = experiments.compare(
        source,
        {
            label: dict(zip(['model', 'preset'], label.split(':', 1)))
            for label in labels
        },
        experiment.parse_seeds(seeds),
        baseline=baseline,
        cuts=cuts,
        grid=experiment.parse_grid(grid),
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
    experiment.report_comparison(table, out, as_json)
