"""Searches settings, on validation data alone."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments.outcome import Outcome
from pyg_recdcl.experiments.paper import GRIDS
from pyg_recdcl.experiments.study import Study, applies
from pyg_recdcl.models.registry import setting_names, spec_for
from pyg_recdcl.training import Callback
from pyg_recdcl.training.callbacks import TrainerView
from pyg_recdcl.tuning.search import (
    OptunaSearch,
    Space,
    Strategy,
    Values,
    axis_search,
    grid_search,
    search,
)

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
        for name, values in (spec_for(start).grids | GRIDS).items()
        if applies(name, start) and name not in study.shared
    }
    if not grid:
        raise InputError(
            f'The paper has no grid for {start.model}. Give grid (--grid).'
        )
    check_grid(grid)
    for name, values in grid.items():
        for value in values:
            study.settings({name: value})

    tried: list[tuple[dict, Outcome]] = []
    strategy: Strategy = axis_search if method == 'each' else grid_search
    callbacks = []
    if method == 'optuna':
        if trials < 1:
            raise InputError(f'trials (--trials) must be at least 1, not {trials}.')
        strategy = OptunaSearch(trials, start.seed)
        callbacks.append(_Pruner(strategy))

    def objective(point: Values) -> float:
        tried.append((point, study.run(point, test=False, callbacks=callbacks)))
        return tried[-1][1].valid_score

    present = {name: start.to_dict().get(name) for name in grid}
    search(Space(grid, present), objective, strategy)
    tried.sort(key=lambda entry: -entry[1].valid_score)
    table = pd.DataFrame(
        point
        | (run.record['valid'] or {})
        | {k: run.record[k] for k in ('seconds', 'stopped_by')}
        for point, run in tried
    )
    table.attrs = {'best': tried[0][0], 'metric': start.metric, 'settings': list(grid)}
    return table


def check_grid(grid: Grid) -> None:
    fixed = ('seed', 'split', 'metric')
    tunable = [name for name in setting_names() if name not in fixed]
    refuse_unknown(grid, tunable, 'setting to tune')
    for name, values in grid.items():
        if isinstance(values, str) or not hasattr(values, '__len__') or not len(values):
            raise InputError(
                f'The grid needs a list of values for {name}, not {values!r}.'
            )


class _Pruner(Callback):
    def __init__(self, strategy: OptunaSearch) -> None:
        self.strategy = strategy

    def on_epoch_end(self, trainer: TrainerView, record: dict[str, float]) -> None:
        epoch, metric = trainer.state.epoch, trainer.settings.metric
        is_whole_epoch = record['epoch'] == epoch
        if is_whole_epoch and self.strategy.report(record[metric], epoch):
            trainer.stop()
