"""One step of training."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, global_targets, is_sampled
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import heads_of, require_head
from pyg_recdcl.ops.adam import PiecewiseAdam
from pyg_recdcl.ops.memory import keep_freed_memory
from pyg_recdcl.ops.table_gradient import defer_table_gradients
from pyg_recdcl.settings import TrainSettings


class Stepper:
    """Takes steps of Adam on a model, and keeps their losses on its device until
    they are asked for, so that a step need not wait for the device."""

    def __init__(
        self, model: RankingModel, settings: TrainSettings, precision: str
    ) -> None:
        keep_freed_memory()
        require_head(model)
        model.zero_grad()
        self.model = model
        self.device = model.device
        self.use_bf16 = precision == 'bf16'
        self.pending: list[dict[str, Tensor]] = []
        of_heads = {p for head in heads_of(model).values() for p in head.parameters()}
        groups: dict[bool, dict[str, Tensor]] = {False: {}, True: {}}
        for name, parameter in model.named_parameters():
            if parameter.requires_grad:
                groups[parameter in of_heads][name] = parameter
        self.parameter_names = [*groups[False], *groups[True]]
        self.encoders = [m for m in model.modules() if isinstance(m, LightGCNEncoder)]
        self.optimizer = PiecewiseAdam(
            [
                {'params': [*groups[False].values()]},
                {
                    'params': [*groups[True].values()],
                    'lr': settings.head_lr or settings.lr,
                },
            ],
            lr=settings.lr,
            weight_decay=settings.weight_decay,
        )

    def step_on(
        self, batch: HeteroData, graph: InteractionGraph, edge_type: EdgeType = RATES
    ) -> None:
        """Takes a loader's batch. A sampled one moves only the rows it reaches."""
        if not is_sampled(batch, edge_type):
            return self(graph, batch[edge_type].edge_label_index)
        pairs: Any = global_targets(batch, edge_type)
        for encoder in self.encoders:
            encoder.sparse = True
        try:
            self(self.model.batch_graph(batch, edge_type=edge_type), pairs)
        finally:
            for encoder in self.encoders:
                encoder.sparse = False

    def __call__(self, graph: InteractionGraph, pairs: Tensor) -> None:
        # The tables and the propagation stay in float32: autocast leaves them be.
        autocast = torch.autocast(self.device.type, torch.bfloat16, self.use_bf16)
        with autocast, defer_table_gradients() as tables:
            terms = self.model.loss_terms(graph, pairs.to(self.device))
        terms['loss'].backward()
        self.optimizer.step_tables(tables)
        self.optimizer.step()
        self.optimizer.zero_grad()
        self.model.after_step()
        self.pending.append({name: value.detach() for name, value in terms.items()})

    def take_losses(self) -> list[dict[str, float]]:
        """The loss terms of each step since the last call."""
        steps, self.pending = self.pending, []
        if not steps:
            return []
        flat = torch.stack(
            [value.float() for terms in steps for value in terms.values()]
        )
        values = iter(flat.tolist())
        return [{name: next(values) for name in terms} for terms in steps]
