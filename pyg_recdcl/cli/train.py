import shlex
from itertools import count, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_horizon, show_json, show_scores
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import PANELS, READING_PANEL, Settings
from pyg_recdcl.training.settings import RUN_PANEL

if TYPE_CHECKING:
    from pyg_recdcl import Recommender
    from pyg_recdcl.pipeline.fitted import Fitted
    from pyg_recdcl.pipeline.reports import Report

_MOST_NEEDED = (
    'out', 'items', 'user_col', 'item_col', 'time_col',
    'repeats', 'users', 'preset', 'max_minutes', 'refit',
)  # fmt: skip
_FOR_READING = ('item_features', 'user_features', 'root')


class TrainCommand(TyperCommand):
    """Opens the help with the most needed flags, and puts all others in panels."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        others = {p.name: p for p in self.params if isinstance(p, TyperOption)}
        first = [others.pop(name) for name in _MOST_NEEDED]
        for flag in first:
            flag.rich_help_panel = None
        for name, flag in others.items():
            if flag.rich_help_panel is None:
                flag.rich_help_panel = (
                    READING_PANEL if name in _FOR_READING else RUN_PANEL
                )
        rest = sorted(others.values(), key=lambda f: PANELS.index(f.rich_help_panel))
        self.params[1:] = [*first, *rest]


@flags.with_options(flags.RUN_PANELS)
def train(
    source: flags.Source,
    out: Annotated[
        Path | None,
        typer.Option(
            help='The folder to save the model in. (default: a new one in runs/)'
        ),
    ] = None,
    items: flags.Items = None,
    item_features: flags.ItemFeatures = None,
    users: flags.UserTable = None,
    user_features: flags.UserFeatures = None,
    valid: flags.Valid = None,
    test: flags.Test = None,
    resume: Annotated[
        bool, typer.Option('--resume', help='Continue the run that is in --out.')
    ] = False,
    overwrite: Annotated[
        bool, typer.Option('--overwrite', help='Replace the run that is in --out.')
    ] = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Train a model, evaluate it and save it.

    For example: recdcl train sales.csv --items products.csv --out shop

    Most runs need only the first ten options.
    """
    from pyg_recdcl import Recommender
    from pyg_recdcl.training import across_processes

    out = flags.no_database(out) or _default_folder(source, reuse=resume or overwrite)
    recommender = Recommender(verbose=not quiet, **flags.pick(options, Settings))
    try:
        with across_processes(options['device'] or 'auto') as rank:
            recommender.fit(
                source,
                items=items,
                item_features=item_features,
                users=users,
                user_features=user_features,
                valid=valid,
                test=test,
                out=out,
                resume=resume,
                overwrite=overwrite,
                root=root,
                **flags.pick(options, ReadOptions),
            )
    except KeyboardInterrupt:
        advice = f'To go on, repeat the command with --out {out} --resume.'
        if options['checkpoints'] is False:
            advice = 'With --no-checkpoints, the run cannot be resumed.'
        note(f'Interrupted. {advice}')
        raise typer.Exit(130) from None
    if rank:
        return None

    report = recommender.report_
    if as_json:
        counts = {
            name: report['data'][name] for name in ('users', 'items', 'interactions')
        }
        names = {name: report['settings'][name] for name in ('model', 'preset')}
        return show_json({**counts, **names, **report, 'out': str(out)})
    show(_headline(report))
    show_horizon(recommender._fitted)
    scores = {'valid': report['valid'], 'test': report['test']}
    part: Any = 'test' if report['test'] else 'valid'
    for name, baseline in report.get('baselines', {}).items():
        scores[f'{part}, {name}'] = baseline[part]  # type: ignore[literal-required]
    show_scores(scores)
    show(*_details(recommender._fitted))
    if report['data']['dataset'] == 'demo':
        _show_customers(recommender)
    folder, user = shlex.quote(str(out)), shlex.quote(str(recommender.users_[0]))
    note(
        f'Saved in {out}. Next: recdcl report {folder}, recdcl serve {folder}, or '
        f'recdcl recommend {folder} --user {user}'
    )


def _default_folder(source: str, reuse: bool) -> Path:
    """The first free one of runs/NAME, runs/NAME-2, ..., or the last that is taken."""
    name = flags.short_name(source)
    last = Path('runs', name)
    for number in count(1):
        folder = Path('runs', name if number == 1 else f'{name}-{number}')
        if not any(folder.glob('[!.]*')):  # A lock file alone is no run.
            break
        last = folder
    return last if reuse else folder


def _headline(report: 'Report') -> str:
    from pyg_recdcl.pipeline.reports import total_seconds

    settings = report['settings']
    whose = "the paper's" if settings['preset'] == 'paper' else 'ours'
    refit = '; scores are from before the refit' if 'refit' in report else ''
    return (
        f'{settings["model"]}, preset {settings["preset"]} ({whose}): epoch '
        f'{report["best_epoch"]:g} kept, {total_seconds(report):.0f} s{refit}'
    )


def _details(fitted: 'Fitted') -> list[str]:
    from pyg_recdcl.pipeline.reports import metric_of_gains
    from pyg_recdcl.reporting.verdict import ranker_in_words, scope_in_words

    report = fitted.report
    lines = scope_in_words(fitted, review := report.get('review'))
    if 'ranker' in report:
        lines.append(ranker_in_words(report['ranker']))
    if review is not None and report['test']:
        groups = (
            f'{name} {group["recall@20"]:.4f} ({group["share"]:.1%} of the targets)'
            for name, group in review['lists']['model']['by_popularity'].items()
        )
        lines.append(f'Test recall@20 by kind of item: {", ".join(groups)}.')
    if signals := report.get('parts'):
        gains = (
            f'{name} {signal["gain"]:+.4f}{"" if signal["kept"] else " (dropped)"}'
            for name, signal in signals.items()
        )
        metric = metric_of_gains(report)
        lines.append(
            f'What each signal adds to validation {metric}: {", ".join(gains)}.'
        )
    return lines


def _show_customers(recommender: 'Recommender') -> None:
    show('', 'Three customers of the synthetic shop:')
    for user in recommender.users_[:3]:
        bought = recommender.known_items(user)['item'].tolist()
        offered = recommender.recommend(user, k=5)['item'].tolist()
        if len(bought) > 6:
            bought[5:] = [f'... and {len(bought) - 5} more']
        show('', f'{user + " bought":32}recommended')
        for left, right in zip_longest(bought, offered, fillvalue=''):
            show(f'  {left:30}  {right}'.rstrip())
    show('')
