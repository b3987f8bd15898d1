"""Searches settings, on validation data alone."""

import os
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from pyg_recdcl._imports import import_extra
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments.paper import GRIDS
from pyg_recdcl.experiments.study import Outcome, Study, applies
from pyg_recdcl.training import Callback, Trainer
from pyg_recdcl.training.settings import Settings

Grid = Mapping[str, Sequence]


def tune(
    source: Any,
    grid: Grid | None = None,
    *,
    method: str | None = None,
    trials: int = 30,
    out: str | os.PathLike | None = None,
    verbose: bool = True,
    **arguments: Any,
) -> pd.DataFrame:
    r"""Returns a row for each combination that was tried, best first, with its
    validation scores. The test pairs are never scored. ``attrs['best']`` holds the
    best combination, ready for :class:`Recommender`.

    Args:
        source: As for :meth:`Recommender.fit`.
        grid: Values to try for each setting. (default: the paper's grids, for the
            settings that the model has and that are not given)
        method: ``'each'`` varies one setting at a time and keeps its best value;
            ``'grid'`` tries every combination; ``'optuna'`` samples combinations and
            prunes poor ones early. (default: ``'grid'`` if a grid is given, or else
            ``'each'``)
        trials: The number of Optuna's trials. (default: 30)
        out: A folder that keeps finished runs and resumes unfinished ones.
        verbose: Whether to say what is being run.
        **arguments: The model and its fixed settings, and reading options.
    """
    method = method or ('grid' if grid else 'each')
    refuse_unknown([method], ['each', 'grid', 'optuna'], 'method')
    study = Study(source, out, verbose, **arguments)
    study.refuse_unused(study.shared, [{}])
    start = study.plan({}).settings
    grid = grid or {
        name: values
        for name, values in GRIDS.items()
        if applies(name, start) and name not in study.shared
    }
    if not grid:
        raise InputError(
            f'The paper has no grid for {start.model}. Give grid (--grid).'
        )
    for name, values in grid.items():
        for point in grid_points({name: values}):
            study.settings(point)

    tried: list[tuple[dict, Outcome]] = []

    def attempt(point: dict, callbacks: Sequence[Callback] = ()) -> Outcome:
        earlier = next((outcome for other, outcome in tried if other == point), None)
        if earlier is None:
            tried.append((point, study.run(point, test=False, callbacks=callbacks)))
        return earlier or tried[-1][1]

    if method == 'optuna':
        _sample(attempt, grid, trials, start)
    elif method == 'grid':
        for point in grid_points(grid):
            attempt(point)
    else:
        best = {name: getattr(start, name) for name in grid}
        for name, values in grid.items():
            points = [best | {name: value} for value in values]
            best = max(points, key=lambda point: attempt(point).valid_score)

    tried.sort(key=lambda entry: -entry[1].valid_score)
    table = pd.DataFrame(
        point
        | (run.record['valid'] or {})
        | {k: run.record[k] for k in ('seconds', 'stopped_by')}
        for point, run in tried
    )
    table.attrs = {'best': tried[0][0], 'metric': start.metric, 'settings': list(grid)}
    return table


def grid_points(grid: Grid) -> list[dict]:
    refuse_unknown(
        grid,
        [name for name in Settings.names() if name not in ('seed', 'split', 'metric')],
        'setting to tune',
    )
    for name, values in grid.items():
        if isinstance(values, str) or not hasattr(values, '__len__') or not len(values):
            raise InputError(
                f'The grid needs a list of values for {name}, not {values!r}.'
            )
    return [dict(zip(grid, values)) for values in product(*grid.values())]


class _Pruner(Callback):
    def __init__(self, trial: Any) -> None:
        self.trial = trial

    def on_epoch_end(self, trainer: Trainer, record: dict[str, float]) -> None:
        if record['epoch'] == trainer.state.epoch:  # And not a part of one.
            self.trial.report(record[trainer.settings.metric], trainer.state.epoch)
            if self.trial.should_prune():
                trainer.stop()


def _sample(attempt: Any, grid: Grid, trials: int, start: Settings) -> None:
    optuna = import_extra('optuna', 'optuna')
    if trials < 1:
        raise InputError(f'trials (--trials) must be at least 1, not {trials}.')

    def objective(trial: Any) -> float:
        point = {
            name: trial.suggest_categorical(name, list(v)) for name, v in grid.items()
        }
        outcome = attempt(point, [_Pruner(trial)])
        if outcome.record['stopped_by'] == 'callback':
            raise optuna.TrialPruned
        return outcome.valid_score

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    optuna.create_study(
        direction='maximize',
        sampler=optuna.samplers.TPESampler(seed=start.seed % 2**32),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=2),
    ).optimize(objective, n_trials=trials)
