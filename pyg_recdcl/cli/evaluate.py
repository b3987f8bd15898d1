"""The commands evaluate and report, which say how good a saved model is."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json, show_scores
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


@flags.with_threads
def report(
    folder: flags.Folder,
    output: Annotated[
        Path, typer.Option('--output', '-o', help='The HTML file to write.')
    ] = Path('report.html'),
    ids: Annotated[
        bool, typer.Option(help='Whether the page may name any user or item.')
    ] = True,
    overwrite: flags.Overwrite = False,
    device: flags.Device = 'cpu',
) -> None:
    """Write one page on how good a model is, and what to do next."""
    from pyg_recdcl import Recommender, reporting
    from pyg_recdcl.reporting.advice import command_notes

    flags.no_database(output)
    page = reporting.report(Recommender.load(folder, device), ids=ids)
    page.save(output, overwrite=overwrite)
    show(page.verdict, *filter(None, [page.warning]), *page.scope)
    for step in page.advice:
        show('', f'{step.title}. {step.reason}', f'  {step.command}')
    note('', *command_notes(page.advice), f'Wrote {output}.')
