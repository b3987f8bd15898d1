"""Runs on one source, each of which is made once and then kept."""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pyg_recdcl._messages import say
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.datasets import Beauty, Yelp
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.experiments.outcome import (
    Outcome,
    code_digest,
    default_of,
    own_code_digest,
    read_outcome,
    write_outcome,
)
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.models.registry import (
    get_spec,
    registered_specs,
    setting_names,
    spec_for,
)
from pyg_recdcl.nn.models.base import has_loss
from pyg_recdcl.pipeline.fit.fitting import fit_model
from pyg_recdcl.pipeline.fit.plan import Plan, make_plan
from pyg_recdcl.pipeline.fit.runs import RunOptions
from pyg_recdcl.pipeline.fit.splitting import split_source
from pyg_recdcl.pipeline.inputs.sources import load_source
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.settings import (
    ModelSettings,
    Settings,
)
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.checkpoint import CHECKPOINT
from pyg_recdcl.training.fingerprint import digest
from pyg_recdcl.training.hardware import choose_device, choose_precision

_STEP_SETTINGS = (
    'batch_size',
    'lr',
    'head_lr',
    'weight_decay',
    'max_steps',
    'num_neighbors',
)
SOURCE_ARGUMENTS = (
    'valid',
    'test',
    'root',
    'edge_type',
    'items',
    'item_features',
    'users',
    'user_features',
    *ReadOptions.names(),
)


class Study:
    """Trains variants on the same splits. With a folder, a finished run is never
    repeated and an unfinished one goes on where it stopped, unless ``checkpoints``
    is off.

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
        reading = {name: given.pop(name) for name in SOURCE_ARGUMENTS if name in given}
        refuse_unknown(given, setting_names(), 'setting')
        settings = Settings.create(_declared(given))
        if settings.refit:
            raise InputError('An experiment keeps no model, so refit has no use here.')
        self.shared = given
        self.source = load_source(
            source, split=settings.split, repeats=settings.repeats, **reading
        )
        self.traits = split_source(self.source, settings)[0].traits
        self.folder = None if out is None else Path(out).expanduser() / 'runs'
        self.say = partial(say, verbose=verbose)
        self._default = default_of(self.folder) if self.folder else {}
        if self._default and 'model' not in given:
            self.say(f'Where no model is named, the runs in {out} go on with recdcl.')
        self._checksum = self.source.table.checksum()
        self._said: set[str] = set()
        self._say_new_notes()

    def _say_new_notes(self) -> None:
        """Planning adds notes to those of reading, and repeats them for every run."""
        for line in self.source.table.report.lines():
            if line not in self._said:
                self._said.add(line)
                self.say(line)

    def paper_dataset(self) -> str | None:
        """Which of the paper's datasets this is, going by its counts and split."""
        counts = tuple(self.source.table.counts().values())
        split = self.shared.get('split', 'auto')
        if (
            self.traits
            or (self.source.usual_split if split == 'auto' else split) != 'random'
        ):
            return None
        return next(
            (d.name for d in (Beauty, Yelp) if d.published_counts == counts), None
        )

    def settings(self, variant: dict[str, Any]) -> Settings:
        return resolve(self._given(variant), self.source.dataset, traits=self.traits)

    def plan(self, variant: dict[str, Any], shift: int = 0) -> Plan:
        plan = make_plan(self.source, self._given(variant), shift)
        if 'propagation' in self.shared.keys() - variant.keys():
            # Only the planned model tells whether a blend has an encoder.
            model = build_model(plan.settings, *plan.data.shape, device='meta')
            if not hasattr(model, 'propagation'):
                return replace(plan, settings=replace(plan.settings, propagation=None))
        return plan

    def _given(self, variant: dict[str, Any]) -> dict[str, Any]:
        """Shared settings reach only the models that have them."""
        if (self.shared | variant).get('model') is None:
            variant = variant | self._default
        asked = Settings.create(_declared(self.shared | variant))
        presets = get_spec(asked.model, asked.preset, or_other=True).presets
        if asked.preset not in presets and 'preset' not in variant:
            asked = replace(asked, preset=presets[0])
        shared = {
            k: v for k, v in self.shared.items() if applies(k, asked, self.traits)
        }
        return shared | variant | {'preset': asked.preset}

    def refuse_unused(self, names: Iterable[str], variants: Iterable[dict]) -> None:
        """A model's setting that reaches no model is a mistake."""
        variants = list(variants)
        models = [self.settings(variant) for variant in variants]
        for name in names:
            if name == 'propagation' and name in self.shared:
                is_used = any(self.plan(v).settings.propagation for v in variants)
            else:
                is_used = not _is_model_setting(name) or any(
                    applies(name, settings) for settings in models
                )
            if not is_used:
                raise InputError(
                    f'None of these models has {spell(name)}. Leave it out.'
                )

    def run(
        self,
        variant: dict[str, Any],
        test: bool,
        callbacks: Sequence[Callback] = (),
        shift: int = 0,
    ) -> Outcome:
        plan = self.plan(variant, shift)
        self._say_new_notes()
        label = ' '.join(f'{name}={value}' for name, value in variant.items())
        label += f', {shift} period(s) back' if shift else ''
        checkpoint = path = None
        is_resumable = plan.settings.keeps_checkpoints
        if self.folder is not None:
            name = self._name(plan, variant, test)
            checkpoint = self.folder / name
            path = self.folder / f'{name}-{code_digest()}.json'
            if path.is_file():
                self.say(f'{label}: kept from an earlier run')
                return read_outcome(path)
            for other in sorted(self.folder.glob(f'{name}*.json')):
                score = read_outcome(other).valid_score
                self.say(
                    f'{label}: {other.name} (valid {score:.4f}) was made by '
                    'another version of the code, so it is kept but not used'
                )
        self.say(f'{label}: training')
        outcome = self._train(
            plan, test, checkpoint if is_resumable else None, callbacks
        )
        outcome.record['default'] = self._default
        if path is not None and checkpoint is not None:
            if outcome.record['stopped_by'] != 'callback':  # A pruned run is no result.
                write_outcome(path, outcome)
            shutil.rmtree(checkpoint, ignore_errors=True)
        ended = outcome.record['stopped_by']
        metric = plan.settings.metric
        self.say(f'  valid {metric} {outcome.valid_score:.4f}, stopped by {ended}')
        return outcome

    def _name(self, plan: Plan, variant: dict[str, Any], test: bool) -> str:
        """From all that decides a run's result, but for this package's code."""
        settings, asked_split = plan.settings, self.settings(variant).split
        decisive = replace(
            settings,
            device='auto',
            propagation=None,
            checkpoints=None,
            split=asked_split,
        ).to_dict()
        parts = [digest(plan.data.pairs_of(part)) for part in (TRAIN, VALID, TEST)]
        parts += [digest(column) for column in plan.data.columns.values()]
        if plan.data.features is not None:
            parts.append(plan.data.features.checksum())
        if plan.data.user_features is not None:
            parts.append(plan.data.user_features.checksum())
        if plan.data.other_relations is not None:
            tensors, names = plan.data.other_relations.to_stored()
            parts += [repr(names), *map(digest, tensors.values())]
        for spec in registered_specs(settings):
            parts.append(own_code_digest(spec.model_class))
            if spec.name != settings.model:  # A signal's settings are not the run's.
                parts.append(repr(spec.defaults))
        key = json.dumps([decisive, self._checksum, parts, test], sort_keys=True)
        return f'{settings.model}-{hashlib.sha256(key.encode()).hexdigest()[:12]}'

    def _train(
        self,
        plan: Plan,
        test: bool,
        checkpoint: Path | None,
        callbacks: Sequence[Callback],
    ) -> Outcome:
        sizes, limit = plan.report['split'], plan.settings.max_minutes
        if not sizes['valid'] or (test and not sizes['test']):
            raise InputError(
                'The split leaves no validation pairs or no test pairs. Choose another '
                'split (--split), or give them as valid (--valid) and test (--test).'
            )
        plan = _with_time_left(plan, checkpoint)
        try:
            result = fit_model(
                plan,
                RunOptions(callbacks),
                checkpoint,
                until='test' if test else 'valid',
            )
        except DivergedError:
            device = choose_device(plan.settings.device)
            record = dict.fromkeys(['valid', 'test', 'seconds']) | {
                'data': plan.report,
                'settings': plan.settings.to_dict(),
                'stopped_by': 'error',
                'device': str(device),
                'precision': choose_precision(plan.settings.precision, device),
            }
            return Outcome(record)
        if isinstance(result.failure, KeyboardInterrupt):
            raise result.failure
        fitted = result.fitted
        record = {
            **fitted.report,
            'settings': replace(fitted.settings, max_minutes=limit).to_dict(),
            'valid': with_balance(fitted.report['valid'] or {}, plan.settings.metric),
            'history': fitted.history,
        }
        recall = result.by_user['recall@20'].numpy() if result.by_user else None
        return Outcome(record, recall)


def _with_time_left(plan: Plan, checkpoint: Path | None) -> Plan:
    """A resumed run gets what is left of its time, like one that never stopped."""
    limit = plan.settings.max_minutes
    if limit is None or checkpoint is None or not CHECKPOINT.exists(checkpoint):
        return plan
    info = CHECKPOINT.read_info(checkpoint)
    spent = info['state']['seconds'] + info['identity']['the search']['seconds']
    left = max(1e-9, limit - spent / 60)
    return replace(plan, settings=replace(plan.settings, max_minutes=left))


def applies(name: str, settings: Settings, traits: Collection[str] = ()) -> bool:
    """Whether a setting means anything to the model that ``settings`` name."""
    spec = spec_for(settings, traits)
    if name == 'epochs':
        return spec.model_class.max_epochs > 1
    if name in _STEP_SETTINGS:
        return has_loss(spec.model_class)
    return not _is_model_setting(name) or name in [*spec.arguments(), *spec.ignored]


def _is_model_setting(name: str) -> bool:
    return (
        name in ModelSettings.names()
        or name in setting_names()[len(Settings.names()) :]
    )


def _declared(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in Settings.names()}
