"""Models, or RecDCL's terms, side by side on the same splits."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.evaluation.review import paired_p_value
from pyg_recdcl.experiments.outcome import Outcome
from pyg_recdcl.experiments.paper import ABLATION, reported
from pyg_recdcl.experiments.study import Study, applies
from pyg_recdcl.experiments.tuning import check_grid
from pyg_recdcl.pipeline.reports import total_seconds
from pyg_recdcl.settings import COMPARED_BASELINES
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.tuning.search import Space, Values, grid_points, grid_search, search

_MAX_CUTS = 6
_LIMITS = ('max_minutes', 'max_steps', 'epochs')


def compare(
    source: Any,
    models: Sequence[str] | Mapping[str, dict] | None = None,
    seeds: Sequence[int] = (0,),
    *,
    baseline: str | None = None,
    grid: Mapping[str, Sequence] | None = None,
    out: str | os.PathLike | None = None,
    verbose: bool = True,
    cuts: int = 1,
    callbacks: Sequence[Callback] = (),
    **arguments: Any,
) -> pd.DataFrame:
    r"""Trains each model with each seed, and returns a row of test results for each
    model. A seed decides the split, which all models share.

    ``gain`` and ``p_value`` are for Recall@20 against the baseline. The t-test pairs
    runs, or users if there is one run. ``cut_short`` marks a model with a run that
    a limit or an error ended before early stopping did.

    Args:
        source: As for :meth:`Recommender.fit`.
        models: Names, or a dictionary from a row's label to its own settings.
            (default: ``pop``, ``ials`` and the default model)
        seeds: The seeds. (default: 0)
        baseline: The row that gains are against. (default: the first)
        grid: Values to try for each setting. Each model gets the combination that
            validates best on the first seed, among the settings it has.
        out: A folder that keeps finished runs and resumes unfinished ones.
        verbose: Whether to say what is being run.
        cuts: Tests on so many successive periods of a split by time, each a tenth of
            the events, with all before it as its past. (default: 1)
        callbacks: They watch each run that is trained. ``TensorBoard`` gets a folder
            for each model and seed.
        **arguments: Settings for every model that has them, and reading options. A
            ``metric`` gets a column of its own.
    """
    adds_default = models is None
    if models is None:
        models = COMPARED_BASELINES
    if not isinstance(models, Mapping):
        names = [models] if isinstance(models, str) else models
        models = {name: {'model': name} for name in names}
    models = {str(label): own for label, own in models.items()}
    seeds = [int(seed) for seed in seeds]
    if any('split' in own or 'seed' in own for own in models.values()):
        raise InputError(
            'Models must share their splits: give split and seeds for all.'
        )
    if not models or not seeds or len(set(seeds)) < len(seeds) or 'seed' in arguments:
        raise InputError(
            'Give at least one model, and distinct seeds as seeds (--seeds).'
        )
    if not isinstance(cuts, int) or not 1 <= cuts <= _MAX_CUTS:
        raise InputError(
            f'cuts (--cuts) must lie between 1 and {_MAX_CUTS}, not {cuts}.'
        )
    if cuts > 1 and arguments.get('split') not in (None, 'auto', 'time'):
        raise InputError(
            'Several cuts (--cuts) need a split by time. Leave out --split.'
        )
    if cuts > 1:
        arguments['split'] = 'time'
    # The earliest first, so that a grid is chosen before any test period.
    rounds = [(seed, shift) for shift in reversed(range(cuts)) for seed in seeds]
    study = Study(source, out, verbose, **arguments)
    if adds_default:
        default = study.settings({}).model
        models[default] = {'model': default}
    baseline = baseline or next(iter(models))
    refuse_unknown([baseline], list(models), 'baseline')
    study.refuse_unused([*study.shared, *(grid or {})], models.values())
    spaces = {label: _space(study, own, grid or {}) for label, own in models.items()}
    outcomes, chosen = {}, {}
    for label, own in models.items():
        chosen[label], outcomes[label] = _run_best(
            study, label, own, spaces[label], rounds, callbacks
        )

    rows = [
        _row(label, runs, outcomes[baseline], study) for label, runs in outcomes.items()
    ]
    table = pd.DataFrame(rows).dropna(axis='columns', how='all')
    if grid:
        table['chosen'] = [
            ' '.join(f'{k}={v}' for k, v in p.items()) for p in chosen.values()
        ]
    runs = {label: [run.record for run in runs] for label, runs in outcomes.items()}
    table.attrs = {
        'baseline': baseline,
        'seeds': list(seeds),
        'cuts': cuts,
        'runs': runs,
    }
    return table


def ablate(source: Any, seeds: Sequence[int] = (0,), **arguments: Any) -> pd.DataFrame:
    r"""Compares the paper's seven combinations of UIBT, UUII and BCL against the
    whole. The arguments are those of :func:`compare`; the preset is ``paper`` unless
    another is given."""
    arguments = {'preset': 'paper', 'baseline': [*ABLATION][-1]} | arguments
    return compare(source, ABLATION, seeds, **arguments)


def _space(study: Study, own: dict, grid: Mapping[str, Sequence]) -> Space:
    """The part of the grid that one model has, checked before any point is run."""
    check_grid(grid)
    settings = study.settings(own)
    usable = {
        name: values
        for name, values in grid.items()
        if applies(name, settings) and name not in own
    }
    for point in grid_points(usable):
        study.settings(own | point)
    return Space(usable)


def _run_best(
    study: Study,
    label: str,
    own: dict,
    space: Space,
    rounds: list[tuple[int, int]],
    callbacks: Sequence[Callback],
) -> tuple[Values, list[Outcome]]:
    """Chooses a point on the first round's validation pairs, and runs all rounds. A
    round is a seed, and a number of periods to go back."""
    tried: list[tuple[Values, Outcome]] = []

    def run(point: Values, seed: int, shift: int) -> Outcome:
        parts = [label, *(f'{k}={v}' for k, v in point.items()), f'seed-{seed}']
        parts += [f'periods-back-{shift}'] if shift else []
        name = '/'.join(re.sub(r'^\.|[^\w.=+-]', '_', part) or '_' for part in parts)
        watchers = [callback.for_run(name) for callback in callbacks]
        return study.run(own | point | {'seed': seed}, True, watchers, shift)

    def objective(point: Values) -> float:
        tried.append((point, run(point, *rounds[0])))
        return tried[-1][1].valid_score

    best = search(space, objective, grid_search)
    first = next(outcome for point, outcome in tried if point == best)
    later = [run(best, *later) for later in rounds[1:]]
    return best, [first, *later]


def _row(label: str, runs: list[Outcome], base: list[Outcome], study: Study) -> dict:
    def scores(outcomes: list[Outcome], metric: str) -> np.ndarray:
        tests = [run.record['test'] for run in outcomes]
        return np.array(
            [with_balance(t, metric)[metric] if t else np.nan for t in tests]
        )

    settings = runs[0].record['settings']
    row = {
        'model': label,
        'preset': settings['preset'],
        'size': settings.get('embedding_dim'),
    }
    # Only a metric that all runs share has been measured for all of them.
    asked = study.shared.get('metric') == settings['metric']
    for metric in ['recall@20', 'ndcg@20'] + [settings['metric']] * asked:
        row[metric] = scores(runs, metric).mean()
        row[f'{metric}_std'] = scores(runs, metric).std(ddof=1) if runs[1:] else np.nan
    ours, theirs = scores(runs, 'recall@20'), scores(base, 'recall@20')
    row['gain'] = ours.mean() / theirs.mean() - 1 if theirs.mean() else np.nan
    if (
        runs[0].user_recall is not None
        and base[0].user_recall is not None
        and not runs[1:]
    ):
        ours, theirs = runs[0].user_recall, base[0].user_recall
    row['p_value'] = paired_p_value(ours, theirs)
    row['seconds'] = np.mean(
        [total_seconds(run.record) if run.record['seconds'] else np.nan for run in runs]
    )
    row['cut_short'] = any(map(_is_cut_short, runs))
    paper = reported(label.split(':')[0], settings['model'], study.paper_dataset()) or (
        np.nan,
        np.nan,
    )
    return row | {'paper_recall@20': paper[0], 'paper_ndcg@20': paper[1]}


def _is_cut_short(run: Outcome) -> bool:
    reason, record = run.record['stopped_by'], run.record
    is_solved = (
        reason == 'epochs'
        and len(record['history']) == 1 < record['settings']['epochs']
    )
    was_cut = reason in (*_LIMITS, 'error') and not is_solved
    return was_cut or record.get('search_cut_short', False)
