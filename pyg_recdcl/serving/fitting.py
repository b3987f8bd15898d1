"""From a source to a fitted model: split, train, evaluate, save, refit."""

import math
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pyg_recdcl import __version__
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.nn.team import current_team
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.run_folder import RunFolder
from pyg_recdcl.serving.sources import Source
from pyg_recdcl.serving.splitting import SplitData, split_source
from pyg_recdcl.serving.storage import save_fitted
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.presets import resolve
from pyg_recdcl.training.progress import say
from pyg_recdcl.training.run import Run, check_run, run_training
from pyg_recdcl.training.settings import Settings


def fit_source(
    source: Source,
    given: dict[str, Any],
    folder: RunFolder | None = None,
    callbacks: Sequence[Callback] = (),
    verbose: bool = False,
    overwrite: bool = False,
) -> tuple[Fitted, BaseException | None]:
    """Returns the model, saved if there is a folder, and what cut its run short."""
    settings = resolve(given, source.dataset)
    data = split_source(source, settings.split, settings.seed)
    settings = replace(resolve(given, source.dataset, data.size), split=data.method)
    described = describe(source, data)
    if verbose:
        _introduce(source, described)
    check_run(settings, data.train)
    if folder is not None and overwrite:
        folder.remove_checkpoints()
    if folder is not None:
        folder.path.mkdir(parents=True, exist_ok=True)  # Fails now, not hours later.

    def train(
        settings: Settings,
        data: SplitData,
        checkpoint: Path | None,
        after: dict,
        **more: Any,
    ) -> Run:
        counts = ', '.join(f'{n:,} {name}' for name, n in source.table.counts().items())
        return run_training(
            settings,
            data.train,
            data.valid,
            checkpoint_dir=checkpoint,
            identity={
                'the data': f'{counts} (checksum {described["checksum"]})',
                **after,
            },
            callbacks=callbacks,
            verbose=verbose,
            **more,
        )

    def keep(run: Run, data: SplitData, report: dict, history: list) -> Fitted:
        model, pairs = run.model, data.pairs()
        fitted = Fitted(
            model, run.settings, data.users, data.items, pairs, report, history
        )
        if folder is not None and current_team().rank == 0:
            save_fitted(fitted, folder.path)
        current_team().agree(True)  # The others may load it from here on.
        return fitted

    run = train(settings, data, folder.checkpoint if folder else None, {})
    report = {
        'data': described,
        'valid': data.valid and evaluate(run.model, data.valid),
        'test': data.test and evaluate(run.model, data.test),
        **run.summary(),
        'versions': _versions(),
    }
    fitted = keep(run, data, report, run.trainer.state.history)
    if not settings.refit or run.failure or not (data.valid or data.test):
        return fitted, run.failure

    epochs = math.ceil(run.trainer.state.best_epoch)
    if verbose:
        say(f'Refitting on all interactions, up to epoch {epochs}.')
    checkpoint = folder.refit_checkpoint if folder else None
    calibration = getattr(run.model, 'calibration', None)
    after = {'refit after': run.trainer.state.best_epoch}
    if folder is not None:
        folder.remove_refit_unless(after)
    everything = split_source(source, 'none', settings.seed)
    again = train(
        replace(run.settings, epochs=epochs),
        everything,
        checkpoint,
        after,
        calibration=calibration,
    )
    if again.failure:
        return fitted, again.failure
    report = report | {'refit': again.summary()}
    again.settings = run.settings
    return keep(again, everything, report, fitted.history), None


def describe(source: Source, data: SplitData) -> dict[str, Any]:
    """What a result must carry for anyone to tell which data it is about."""
    sizes = {name: pairs.size(1) for name, pairs in data.pairs().items()}
    return {
        'dataset': source.dataset,
        **source.table.counts(),
        'checksum': source.table.checksum(),
        'split': {'method': data.method, **sizes},
        'read_options': source.read_options,
        'dropped': source.table.report.dropped,
        'notes': source.table.report.notes,
    }


def _introduce(source: Source, described: dict[str, Any]) -> None:
    for line in source.table.report.lines():
        say(line)
    counts = '{users:,} users, {items:,} items, {interactions:,} interactions'
    split = '{method} split: {train:,} train, {valid:,} valid, {test:,} test'
    say(f'{counts.format(**described)}; {split.format(**described["split"])}.')
    if not described['split']['valid']:
        say('There are no validation pairs, so training cannot stop early.')


def _versions() -> dict[str, str]:
    return {
        'pyg-recdcl': __version__,
        'python': platform.python_version(),
        **{name: version(name) for name in ('torch', 'torch-geometric')},
    }
