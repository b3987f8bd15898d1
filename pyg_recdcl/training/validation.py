"""Judges a model after each epoch, and keeps its best weights."""

from typing import Any, cast

from torch import Tensor
from torch_geometric.data import Data, HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, check_pairs, contains
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.data.stored_graph import StoredGraph, without_edges
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.evaluation.stored import StoredEvaluator
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.mapped_graph import MappedGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.training.calibration import choose_blend_weights
from pyg_recdcl.training.hardware import spare_copy
from pyg_recdcl.training.inputs import TrainingInputs
from pyg_recdcl.training.settings import KS, TrainSettings
from pyg_recdcl.training.state import TrainState, stops_early

_NOISE = 0.01
_PROBE_GAIN = 0.003  # A smaller share of the score is not worth training on for.


def held_out_graph(
    val_data: HeteroData | Data | Tensor | None, train_data: object, model: RankingModel
) -> HeteroData | None:
    """Bare pairs become a graph without edges, since a stored graph has those."""
    if isinstance(val_data, Tensor) and isinstance(train_data, StoredGraph):
        data, shape = (
            without_edges(train_data),
            (train_data.num_users, train_data.num_items),
        )
        data[RATES].edge_label_index = check_pairs(val_data, *shape, 'val_data').cpu()
        return data
    return None if val_data is None else as_hetero(val_data, model.num_users)


def make_evaluator(
    val_data: HeteroData,
    edge_type: EdgeType | None,
    inputs: TrainingInputs,
    settings: TrainSettings,
    group: ProcessGroup,
) -> Evaluator:
    """Refuses validation pairs that are also trained on."""
    options: dict[str, Any] = {'ks': KS, 'metric': settings.metric, 'group': group}
    options |= {'edge_type': edge_type, 'device': inputs.graph.device}
    whole: Evaluator
    if inputs.stored is not None:
        whole = StoredEvaluator(cast(MappedGraph, inputs.graph), val_data, **options)
        is_trained_on = whole.has_stored_targets()
    else:
        whole = Evaluator(val_data, **options)
        is_trained_on = bool(contains(inputs.pairs.cpu(), whole.targets).any())
    if is_trained_on and not whole.allows_repeats:
        raise InputError(
            'Some validation pairs are among the training edges. Pass the training '
            'graph of the same split.'
        )
    return whole.sample(settings.valid_users)


class Validation:
    """Without an ``evaluator`` there are no scores, and the last weights are the best.

    The *probe* is the first ``probe_steps`` steps of a model that was validated before
    any step. Unless they improve on that start, the run ends."""

    def __init__(
        self,
        model: RankingModel,
        graph: InteractionGraph,
        evaluator: Evaluator | None,
        settings: TrainSettings,
    ) -> None:
        self.model, self.graph, self.evaluator = model, graph, evaluator
        self.settings = settings
        self.probe_steps = settings.probe_steps or 0
        self.best_weights = spare_copy(model.state_dict(), model.device)

    def scores(self, is_untrained: bool) -> dict[str, float]:
        """Chooses the model's blend weights first, if it has any."""
        model, evaluator, metric = self.model, self.evaluator, self.settings.metric
        if evaluator is None:
            return {}
        if isinstance(model, CalibratedModel):
            model.fit_blend(self.graph, evaluator.held_out())
            if model.blend_grid:
                scores = choose_blend_weights(model, evaluator, metric, is_untrained)
                return with_balance(scores, metric)
        return with_balance(evaluator(model), metric)

    def judge(self, state: TrainState, epoch: float, scores: dict[str, float]) -> bool:
        """Keeps the weights if they are the best so far, and else counts a miss.
        Returns whether the probe has just ended without a gain."""
        score = scores.get(self.settings.metric)
        ends_probe = self.is_probing(state) and self.probe_steps <= state.step
        improves = state.improves(score, _PROBE_GAIN * ends_probe)
        if self.settings.schedule == 'linear' and score is not None and not ends_probe:
            # A falling rate ends with its best weights, unless validation says clearly
            # otherwise. A smaller lead of an earlier epoch is mostly noise.
            earlier = [row.get(self.settings.metric, 0) for row in state.history]
            improves = score >= (1 - _NOISE) * max(earlier, default=0)
        if improves or not stops_early(self.model, self.settings):
            state.best_epoch, state.best_score, state.misses = epoch, score, 0
            self.keep_as_best(self.model.state_dict())
        else:
            state.misses += 1
        return ends_probe and not improves

    def keep_as_best(self, weights: dict[str, Tensor]) -> None:
        for name, value in weights.items():
            self.best_weights[name].copy_(value)

    def is_probing(self, state: TrainState) -> bool:
        """Whether the steps so far have yet to show that they improve on the start."""
        metric = self.settings.metric
        validated = [row['epoch'] for row in state.history if metric in row]
        return bool(self.probe_steps) and validated == [0]

    def is_too_early(self, state: TrainState) -> bool:
        """Whether an epoch ends within the probe, and so is not validated."""
        return self.is_probing(state) and state.step < self.probe_steps

    def is_due_mid_epoch(self, state: TrainState) -> bool:
        """Whether the probe ends at this step, within the first epoch."""
        is_last_step = state.step == self.probe_steps and state.batch < state.batches
        return is_last_step and not state.epoch and self.is_probing(state)
