from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show_json, show_scores
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.training.settings import KS


@flags.with_threads
@flags.with_options({'Reading --test': ReadOptions})
def evaluate(
    folder: flags.Folder,
    test: flags.Test = None,
    k: Annotated[
        list[int] | None,
        typer.Option(
            '-k',
            '--k',
            help='The list length to measure at; repeatable. (default: 10 20 50)',
        ),
    ] = None,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Measure a saved model on its held-out pairs, or on those of --test."""
    from pyg_recdcl import Recommender

    recommender = Recommender.load(folder, device)
    scores = recommender.evaluate(test, k or KS, **flags.pick(options, ReadOptions))
    if as_json:
        report = recommender.report_
        return show_json(
            {**scores, 'data': report['data'], 'settings': report['settings']}
        )
    show_scores(scores)
