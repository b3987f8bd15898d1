"""One step of training."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, global_targets
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import heads_of, require_head
from pyg_recdcl.ops.adam import RowwiseAdam
from pyg_recdcl.ops.memory import keep_freed_memory
from pyg_recdcl.training.capture import CapturedStep, has_graphs
from pyg_recdcl.training.settings import TrainSettings


class Stepper:
    """Takes steps of Adam on a model, and keeps their losses on its device until
    they are asked for, so that a step need not wait for the device. With ``capture``,
    steps on CUDA are replayed as a graph where the model allows it."""

    def __init__(
        self,
        model: RankingModel,
        settings: TrainSettings,
        precision: str,
        capture: bool = True,
    ) -> None:
        keep_freed_memory()
        require_head(model)
        model.zero_grad()
        self.model = model
        self.device = model.device
        self.use_bf16 = precision == 'bf16'
        # The names and the values of each unread step's loss terms.
        self.pending: list[tuple[list[str], Tensor]] = []
        self._term_names: list[str] = []
        of_heads = {p for head in heads_of(model).values() for p in head.parameters()}
        groups: dict[bool, dict[str, Tensor]] = {False: {}, True: {}}
        for name, parameter in model.named_parameters():
            if parameter.requires_grad:
                groups[parameter in of_heads][name] = parameter
        self.parameter_names = [*groups[False], *groups[True]]
        self.encoders = [m for m in model.modules() if isinstance(m, LightGCNEncoder)]
        self.optimizer = RowwiseAdam(
            [
                {'params': [*groups[False].values()]},
                {
                    'params': [*groups[True].values()],
                    'lr': settings.head_lr or settings.lr,
                },
            ],
            lr=settings.lr,
            betas=(
                0.9 if settings.adam_beta1 is None else settings.adam_beta1,
                0.999 if settings.adam_beta2 is None else settings.adam_beta2,
            ),
            weight_decay=settings.weight_decay,
        )
        self._full_rates = [group['lr'] for group in self.optimizer.param_groups]
        self._captured = None
        if capture and has_graphs(self.device):
            self._captured = CapturedStep(model, self.optimizer)

    def __call__(self, graph: InteractionGraph, pairs: Tensor) -> None:
        """Takes a step on some pairs of the whole graph."""
        pairs = pairs.to(self.device)
        if self._captured is None:
            losses = self._step(graph, pairs)
        else:
            losses = self._captured(self._step, graph, pairs)
        self.pending.append((self._term_names, losses))

    def step_on_sample(self, batch: HeteroData, edge_type: EdgeType = RATES) -> None:
        """Takes a step on a sampled batch. Only the rows that it reaches move."""
        pairs: Any = global_targets(batch, edge_type)
        for encoder in self.encoders:
            encoder.sparse = True
        try:
            graph = self.model.batch_graph(batch, edge_type=edge_type)
            losses = self._step(graph, pairs.to(self.device))
        finally:
            for encoder in self.encoders:
                encoder.sparse = False
        self.pending.append((self._term_names, losses))

    def scale_rate(self, share: float) -> None:
        """Sets the learning rates to a share of those in the settings."""
        for group, rate in zip(self.optimizer.param_groups, self._full_rates):
            if self._captured is None:
                group['lr'] = rate * share
                continue
            # A replayed step reads a tensor anew, but would keep a number.
            if not isinstance(group['lr'], Tensor):
                group['lr'] = torch.empty((), dtype=torch.float32, device=self.device)
            group['lr'].fill_(rate * share)

    def take_losses(self) -> list[dict[str, float]]:
        """The loss terms of each step since the last call."""
        steps, self.pending = self.pending, []
        if not steps:
            return []
        values = iter(torch.cat([losses for _, losses in steps]).tolist())
        return [{name: next(values) for name in names} for names, _ in steps]

    def _step(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        # Autocast's cache of cast weights would outlive a captured step.
        autocast = torch.autocast(
            self.device.type, torch.bfloat16, self.use_bf16, self._captured is None
        )
        with autocast:
            terms = self.model.loss_terms(graph, pairs)
        terms['loss'].backward()
        self.optimizer.step_sparse_tables()
        self.optimizer.step()
        self.optimizer.zero_grad()
        self.model.after_step()
        self._term_names = list(terms)
        return torch.stack([value.detach().float() for value in terms.values()])
