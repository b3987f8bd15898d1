"""Runs on one source, each of which is made once and then kept."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.datasets import Beauty, Yelp
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation import Evaluator, evaluate
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.io.atomic import atomic_path
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.serving.fitting import describe
from pyg_recdcl.serving.sources import load_source
from pyg_recdcl.serving.splitting import SplitData, split_source
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.checkpoint import CHECKPOINT
from pyg_recdcl.training.identity import digest
from pyg_recdcl.training.presets import resolve
from pyg_recdcl.training.progress import say
from pyg_recdcl.training.registry import ONLY_OURS, entry_for
from pyg_recdcl.training.run import run_training
from pyg_recdcl.training.settings import ModelSettings, Settings

FORMAT_VERSION = 1
_STEP_SETTINGS = (
    'batch_size',
    'lr',
    'head_lr',
    'weight_decay',
    'max_steps',
    'num_neighbors',
)
_SOURCE_ARGUMENTS = ('valid', 'test', 'root', 'edge_type', *ReadOptions.names())


@dataclass
class Outcome:
    """A run's record, and each test user's Recall@20 if it was tested."""

    record: dict[str, Any]
    user_recall: np.ndarray | None = None

    @property
    def valid_score(self) -> float:
        """A run that diverged before its first validation loses to every other."""
        valid = self.record['valid']
        return -1.0 if valid is None else valid[self.record['settings']['metric']]


class Study:
    """Trains variants on the same splits. With a folder, a finished run is never
    repeated and an unfinished one goes on where it stopped.

    Args:
        source: As for :meth:`Recommender.fit`.
        out: The folder.
        verbose: Whether to say what is being run.
        **arguments: Settings for all runs, and how to read ``source``.
    """

    def __init__(
        self,
        source: Any,
        out: str | os.PathLike | None,
        verbose: bool,
        **arguments: Any,
    ) -> None:
        given = {name: value for name, value in arguments.items() if value is not None}
        reading = {name: given.pop(name) for name in _SOURCE_ARGUMENTS if name in given}
        settings = Settings.create(given)
        if settings.refit:
            raise InputError('An experiment keeps no model, so refit has no use here.')
        self.shared = given
        self.source = load_source(source, split=settings.split, **reading)
        self.folder = None if out is None else Path(out).expanduser() / 'runs'
        self.say = say if verbose else lambda text: None
        self._checksum = self.source.table.checksum()
        for line in self.source.table.report.lines():
            self.say(line)

    def paper_dataset(self) -> str | None:
        """Which of the paper's datasets this is, going by its counts and split."""
        counts = tuple(self.source.table.counts().values())
        split = self.shared.get('split', 'auto')
        if (self.source.usual_split if split == 'auto' else split) != 'random':
            return None
        return next(
            (d.name for d in (Beauty, Yelp) if d.published_counts == counts), None
        )

    def settings(
        self, variant: dict[str, Any], size: tuple[int, int, int] | None = None
    ) -> Settings:
        """Shared settings reach only the models that have them."""
        asked = Settings.create(self.shared | variant)
        if asked.model in ONLY_OURS and 'preset' not in variant:
            asked = replace(asked, preset='fast')
        shared = {k: v for k, v in self.shared.items() if applies(k, asked)}
        return resolve(
            shared | variant | {'preset': asked.preset}, self.source.dataset, size
        )

    def refuse_unused(self, names: Iterable[str], variants: Iterable[dict]) -> None:
        """A model's setting that reaches no model is a mistake."""
        models = [self.settings(variant) for variant in variants]
        for name in set(names) & set(ModelSettings.names()):
            if not any(applies(name, settings) for settings in models):
                raise InputError(
                    f'None of these models has {spell(name)}. Leave it out.'
                )

    def run(
        self, variant: dict[str, Any], test: bool, callbacks: Sequence[Callback] = ()
    ) -> Outcome:
        settings = self.settings(variant)
        data = split_source(self.source, settings.split, settings.seed)
        settings = self.settings(variant, data.size)
        decisive = replace(settings, device='auto').to_dict()
        parts = [digest(pairs) for pairs in data.pairs().values()]
        key = json.dumps([decisive, self._checksum, parts, test], sort_keys=True)
        name = f'{settings.model}-{hashlib.sha256(key.encode()).hexdigest()[:12]}'
        path = None if self.folder is None else self.folder / f'{name}.json'
        label = ' '.join(f'{name}={value}' for name, value in variant.items())
        if path is not None and path.is_file():
            self.say(f'{label}: kept from an earlier run')
            return _read(path)

        self.say(f'{label}: training')
        checkpoint = None if path is None else path.with_suffix('')
        outcome = self._train(settings, data, test, checkpoint, callbacks)
        if path is not None and checkpoint is not None:
            if outcome.record['stopped_by'] != 'callback':  # A pruned run is no result.
                _write(path, outcome)
            shutil.rmtree(checkpoint, ignore_errors=True)
        ended = outcome.record['stopped_by']
        self.say(
            f'  valid {settings.metric} {outcome.valid_score:.4f}, stopped by {ended}'
        )
        return outcome

    def _train(
        self,
        settings: Settings,
        data: SplitData,
        test: bool,
        checkpoint: Path | None,
        callbacks: Sequence[Callback],
    ) -> Outcome:
        if data.valid is None or (test and data.test is None):
            raise InputError(
                'The split leaves no validation pairs or no test pairs. Choose another '
                'split (--split), or give them as valid (--valid) and test (--test).'
            )
        record: dict[str, Any] = {
            'data': describe(self.source, data),
            'valid': None,
            'test': None,
        }
        limit = settings.max_minutes
        if (
            limit is not None
            and checkpoint is not None
            and CHECKPOINT.exists(checkpoint)
        ):
            # A resumed run gets what is left of its time, like one that never stopped.
            info = CHECKPOINT.read_info(checkpoint)
            spent = info['state']['seconds'] + info['identity']['the search']['seconds']
            settings = replace(settings, max_minutes=max(1e-9, limit - spent / 60))
        try:
            run = run_training(
                settings,
                data.train,
                data.valid,
                checkpoint_dir=checkpoint,
                callbacks=callbacks,
            )
        except DivergedError:
            failed = {
                'settings': settings.to_dict(),
                'stopped_by': 'error',
                'seconds': None,
            }
            return Outcome(record | failed)
        if isinstance(run.failure, KeyboardInterrupt):
            raise run.failure
        record |= run.summary() | {
            'settings': replace(run.settings, max_minutes=limit).to_dict(),
            'valid': with_balance(evaluate(run.model, data.valid)),
            'history': run.trainer.state.history,
        }
        if not test:
            return Outcome(record)
        by_user = Evaluator(data.test, device=run.model.device).per_user(run.model)
        record['test'] = {name: float(value.mean()) for name, value in by_user.items()}
        return Outcome(record, by_user['recall@20'].numpy())


def applies(name: str, settings: Settings) -> bool:
    """Whether a setting means anything to the model that ``settings`` name."""
    entry = entry_for(settings.model, settings.preset)
    if name == 'epochs':
        return entry.model_class.max_epochs > 1
    if name in _STEP_SETTINGS:
        return entry.model_class.has_loss()
    return name not in ModelSettings.names() or name in entry.arguments()


def _write(path: Path, outcome: Outcome) -> None:
    recall = None if outcome.user_recall is None else outcome.user_recall.tolist()
    stored = {'format_version': FORMAT_VERSION, **outcome.record, 'user_recall': recall}
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(stored))


def _read(path: Path) -> Outcome:
    try:
        record = json.loads(path.read_text())
        version, recall = record.pop('format_version'), record.pop('user_recall')
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f'{path} is damaged. Delete it to repeat that run.') from None
    if version > FORMAT_VERSION:
        raise InputError(f'{path} comes from a newer release. Upgrade pyg-recdcl.')
    return Outcome(record, None if recall is None else np.array(recall))
