import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from pyg_recdcl._messages import showing_messages
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.distributed.data_parallel import require_synchronized
from pyg_recdcl.distributed.group import ProcessGroup, launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import propagating
from pyg_recdcl.nn.encoders.layer_sum import release_dense_rows
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import has_loss, require_only_pairs
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.ops.devices import get_random_state, seeded, set_random_state
from pyg_recdcl.ops.threads import using_threads
from pyg_recdcl.training import hardware
from pyg_recdcl.training.batches import EpochBatches
from pyg_recdcl.training.callbacks import Callback, Progress
from pyg_recdcl.training.checkpoint import Checkpoints, Snapshot
from pyg_recdcl.training.fingerprint import training_fingerprint
from pyg_recdcl.training.inputs import TrainingInputs
from pyg_recdcl.training.settings import TrainSettings
from pyg_recdcl.training.state import (
    Limits,
    TrainState,
    deferred_interrupt,
)
from pyg_recdcl.training.stepper import Stepper
from pyg_recdcl.training.validation import Validation, held_out_graph, make_evaluator
from pyg_recdcl.tuning.search import Budget, solving_within

_STEPS_BETWEEN_DEVICE_READS = 250
_SOLVERS_SHARE = 0.7  # Of a time limit; validation takes the rest.


class Trainer:
    r"""Trains any :class:`~pyg_recdcl.nn.RankingModel` with Adam, validates after
    each epoch, stops early, and leaves the model with its best weights. On a CPU,
    one seed gives one result, however often the run is stopped and resumed.

    Args:
        callbacks: Objects that watch or steer the run.
        checkpoint_dir: A folder to keep the run's latest state in.
        time_attr: The edges' attribute that holds their times. Neighbours are then
            sampled, and only edges before a pair's time carry messages for it.
        verbose: Whether to show progress. (default: :obj:`True`)
        group: The processes that train together. (default: those of
            :func:`across_processes`, or else this one)
        **settings: The fields of
            :class:`~pyg_recdcl.training.settings.TrainSettings`, such as ``epochs``,
            ``batch_size``, ``lr``, ``patience``, ``seed``, ``device`` and ``threads``.
            Those that are not given come from the model, if it has its own.

    Attributes:
        state: How far the run has come.
        stop_reason: What ended it: ``'epochs'``, ``'patience'``, ``'no_gain'``,
            ``'max_steps'``, ``'max_minutes'``, ``'callback'``, ``'interrupt'``
            or ``'error'``.

    Examples:
        >>> from pyg_recdcl import RecDCL
        >>> from pyg_recdcl.data import PerUserSplit
        >>> from pyg_recdcl.datasets import Demo
        >>> train, valid, test = PerUserSplit()(Demo()[0])
        >>> model = RecDCL(train['user'].num_nodes, train['item'].num_nodes, 32)
        >>> history = Trainer(epochs=2, verbose=False).fit(model, train, valid)
        >>> history['epoch'].tolist()
        [1, 2]
    """

    def __init__(
        self,
        *,
        callbacks: Sequence[Callback] = (),
        checkpoint_dir: str | os.PathLike | None = None,
        time_attr: str | None = None,
        verbose: bool = True,
        group: ProcessGroup | None = None,
        **settings: Any,
    ) -> None:
        self.settings = TrainSettings.create(settings)
        self._given = {k: v for k, v in settings.items() if v is not None}
        self.time_attr = time_attr
        self.group = launched_group() if group is None else group
        self.verbose = verbose and self.group.is_main
        self.callbacks = [*callbacks, Progress(self.verbose)]
        self.checkpoint_dir = None if checkpoint_dir is None else Path(checkpoint_dir)
        self.device = hardware.choose_device(self.settings.device)
        self.precision = hardware.choose_precision(self.settings.precision, self.device)
        self.state = TrainState()
        self.stop_reason: str | None = None
        self._request: str | None = None

    @property
    def history(self) -> pd.DataFrame:
        r"""A row for each epoch: its mean loss terms, validation scores and time. An
        epoch that a limit cut short has a fractional number."""
        return pd.DataFrame(self.state.history)

    def stop(self) -> None:
        r"""Ends the run after the present step."""
        self._request = 'callback'

    def fit(
        self,
        model: RankingModel,
        train_data: HeteroData | Data | InteractionGraph | StoredGraph,
        val_data: HeteroData | Data | Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
        resume: bool = False,
        identity: dict[str, Any] | None = None,
    ) -> pd.DataFrame:
        r"""Trains :obj:`model` in place, and returns the :attr:`history`.

        Args:
            model: The model. It is moved to the trainer's device.
            train_data: The graph whose ``edge_index`` is learned. After
                ``RandomLinkSplit(disjoint_train_ratio=...)`` those edges carry the
                messages, and its ``edge_label_index`` is learned. A
                :class:`~pyg_recdcl.data.StoredGraph` is sampled, and never loaded.
            val_data: A graph with held-out pairs in ``edge_label_index``. Beside a
                stored graph, the ``[2, n]`` pairs alone will do. Without it, training
                runs to its limit and the last weights are kept.
            edge_type: The edges from users to items. (default: inferred)
            resume: Whether to go on from the checkpoint, if there is one.
            identity: Plain data that must be the same whenever the run is resumed.

        Raises:
            DivergedError: If a loss is not finite. The model has its best weights.
            KeyboardInterrupt: After Ctrl-C, once the checkpoint is written.
        """
        if not isinstance(model, RankingModel):
            raise InputError(
                f'Trainer takes a RankingModel, not a {type(model).__name__}. Train '
                'under DistributedDataParallel in your own loop or in Lightning.'
            )
        require_synchronized(model)
        if not isinstance(train_data, InteractionGraph | StoredGraph):
            train_data = as_hetero(train_data, model.num_users)
        self._set_up(
            model, train_data, held_out_graph(val_data, train_data, model), edge_type
        )
        is_resumed = self._open_checkpoints(resume, identity or {})
        # A solver takes no gradient steps, so epochs=0 must not skip it.
        epochs = self.settings.epochs or int(not has_loss(type(model)))
        self._limits = Limits(
            self.settings, self.state, min(epochs, model.max_epochs), self.group
        )
        with (
            using_threads(self.settings.threads),
            hardware.keeping_precision(self.precision),
            propagating(model, self.settings.propagation),
            showing_messages(self.verbose),
            solving_within(Budget(group=self.group)),
        ):
            self._fit(is_resumed)
        if 'interrupt' in (self.stop_reason, self._request):
            raise KeyboardInterrupt
        return self.history

    def _fit(self, is_resumed: bool) -> None:
        model = self.model
        self._notify('on_fit_start')
        try:
            with deferred_interrupt(lambda: setattr(self, '_request', 'interrupt')):
                if not is_resumed:
                    self._start()
                self._run()
        except BaseException:
            self.stop_reason = 'error'
            raise
        finally:
            model.load_state_dict(self._validation.best_weights)
            model.zero_grad()
            model.eval()
            # These take several times the model's memory.
            del self._stepper, self._validation, self._checkpoints
            if self._inputs.stored is None:
                release_dense_rows(self.graph)
            self._notify('on_fit_end')

    def _set_up(
        self,
        model: RankingModel,
        train_data: HeteroData | InteractionGraph | StoredGraph,
        val_data: HeteroData | None,
        edge_type: EdgeType | None,
    ) -> None:
        self.model = model.to(self.device).train()
        self._inputs = inputs = TrainingInputs.of(
            model, train_data, val_data, edge_type, self.time_attr
        )
        self.graph = inputs.graph
        self.settings = TrainSettings.create(inputs.settings_for(model, self._given))
        if self.settings.fan_outs:
            require_only_pairs(type(model), 'train on sampled neighbours')
        self._shape_lazy_parameters()
        self._batches = EpochBatches(model, inputs, self.settings)
        self.evaluator = None
        if val_data is not None:
            self.evaluator = make_evaluator(
                val_data, edge_type, inputs, self.settings, self.group
            )
        self.state, self.stop_reason = TrainState(), None
        self._request = None
        self._stepper = Stepper(model, self.settings, self.precision)
        self._validation = Validation(model, self.graph, self.evaluator, self.settings)
        self._random_state: dict[str, Tensor] | None = None

    def _shape_lazy_parameters(self) -> None:
        """A layer of size -1, as in ``GraphSAGE(-1, ...)``, needs one call."""
        if any(map(torch.nn.parameter.is_lazy, self.model.parameters())):
            with seeded(self.device, self.settings.seed):
                self.model.recommend(self.graph, torch.tensor([0]), k=1)

    def _open_checkpoints(self, resume: bool, fingerprint: dict[str, Any]) -> bool:
        """Returns whether there was a run to resume."""
        self._checkpoints = None
        if self.checkpoint_dir is None:
            if resume:
                raise InputError('To resume, give the Trainer a checkpoint_dir.')
            return False
        own = training_fingerprint(self.settings, self._inputs, self.evaluator)
        self._checkpoints = Checkpoints(
            self.checkpoint_dir, self._stepper, own | fingerprint, self.group
        )
        if (snapshot := self._checkpoints.load(resume)) is None:
            return False
        self.state = snapshot.state
        self._validation.keep_as_best(snapshot.best_weights)
        self._random_state = snapshot.random_state if self.state.batch else None
        return True

    def _start(self) -> None:
        budget = Budget.of_minutes(self.settings.max_minutes, self.group)
        with solving_within(budget.share(_SOLVERS_SHARE)):
            self.model.prepare(self.graph)
        if self.model.learns_from_periods:
            self._validate(0)

    def _run(self) -> None:
        state = self.state
        while not self._should_stop():
            with seeded(self.device, self.settings.seed, state.epoch, 1):
                finished = self._train_epoch()
                if not finished:
                    self._save()
                    break
            state.epoch += 1
            if self._validation.is_too_early(state) and not self._should_stop():
                self._record(state.epoch, {})
            else:
                self._validate(state.epoch)
            state.batch, state.sums = 0, {}
            self._save_if_due(mid_epoch=False)
        else:
            self._save()
        if state.batch and self.stop_reason != 'no_gain':
            # After the checkpoint, so that stopping leaves no mark on a resumed run.
            self._validate(state.fractional_epoch())

    def _train_epoch(self) -> bool:
        """Returns whether the epoch was finished."""
        state = self.state
        read_every = 1 if self.device.type == 'cpu' else _STEPS_BETWEEN_DEVICE_READS
        on_pass_start = partial(self._notify, 'on_pass_start')
        for batch in self._batches(state.epoch, state.batch, on_pass_start):
            state.batches = max(state.batches, self._batches.count)
            if self._should_stop():
                self._read_losses()
                return False
            if self._random_state is not None:
                set_random_state(self.device, self._random_state)
                self._random_state = None
            if self.settings.schedule == 'linear':
                done = state.epoch + state.batch / self._batches.count
                self._stepper.scale_rate(1 - done / self.settings.epochs)
            if isinstance(batch, Tensor):
                self._stepper(self.graph, batch)
            else:
                self._stepper.step_on_sample(batch, self._inputs.edge_type)
            state.step += 1
            state.batch += 1
            state.unread += 1
            if state.unread >= read_every:
                self._read_losses()
            self._notify('on_step_end')
            if self._validation.is_due_mid_epoch(state):
                self._validate(state.fractional_epoch())
            self._save_if_due(mid_epoch=True)
        self._read_losses()
        return True

    def _validate(self, epoch: float) -> None:
        scores = self._validation.scores(is_untrained=epoch == 0)
        if self.group.all_max(self._validation.judge(self.state, epoch, scores)):
            self._request = self._request or 'no_gain'
        self._record(epoch, scores)

    def _record(self, epoch: float, scores: dict[str, float]) -> None:
        state = self.state
        state.seconds = self._limits.seconds()
        record = {'epoch': epoch, 'step': state.step, 'seconds': state.seconds}
        record |= state.mean_losses() | scores
        if isinstance(self.model, CalibratedModel):
            record |= self.model.blend_weights
        state.history.append(record)
        self._notify('on_epoch_end', state.history[-1])

    def _should_stop(self) -> bool:
        self.stop_reason = self._limits.reason_to_stop(self._request)
        return self.stop_reason is not None

    def _read_losses(self) -> None:
        steps, self.state.unread = self._stepper.take_losses(), 0
        for step, terms in enumerate(steps, self.state.step - len(steps) + 1):
            self.state.add_losses(terms, step)

    def _save_if_due(self, mid_epoch: bool) -> None:
        if not self._checkpoints or self._validation.is_probing(self.state):
            return
        if self._checkpoints.is_due(mid_epoch):
            self._save()

    def _save(self) -> None:
        """A model that was only solved gets no checkpoint: resuming solves it again."""
        state = self.state
        self._read_losses()
        state.seconds = self._limits.seconds()
        has_learned = state.step or (state.epoch and self.model.max_epochs > 1)
        if self._checkpoints and has_learned and self._request != 'no_gain':
            random_state = self._random_state or get_random_state(self.device)
            self._checkpoints.save(
                Snapshot(self.state, self._validation.best_weights, random_state)
            )

    def _notify(self, event: str, *arguments: Any) -> None:
        for callback in self.callbacks:
            getattr(callback, event)(self, *arguments)
