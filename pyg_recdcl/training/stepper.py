"""One step of training."""

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.adam import PiecewiseAdam
from pyg_recdcl.nn.kernels.memory import keep_freed_memory
from pyg_recdcl.nn.kernels.table_gradient import defer_table_gradients
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings


class Stepper:
    """Takes steps of Adam on a model, and keeps their losses on its device until
    they are asked for, so that a step need not wait for the device."""

    def __init__(
        self, model: RankingModel, settings: TrainSettings, precision: str
    ) -> None:
        keep_freed_memory()
        self.model = model
        self.device = model.device
        self.use_bf16 = precision == 'bf16'
        self.pending: list[dict[str, Tensor]] = []
        groups: dict[bool, list[Tensor]] = {False: [], True: []}
        for name, parameter in model.named_parameters():
            if parameter.requires_grad:
                groups[name.startswith('head.')].append(parameter)
        self.optimizer = PiecewiseAdam(
            [
                {'params': groups[False]},
                {'params': groups[True], 'lr': settings.head_lr or settings.lr},
            ],
            lr=settings.lr,
            weight_decay=settings.weight_decay,
        )

    def __call__(self, graph: InteractionGraph, pairs: Tensor) -> None:
        # The tables and the propagation stay in float32: autocast leaves them be.
        autocast = torch.autocast(self.device.type, torch.bfloat16, self.use_bf16)
        with autocast, defer_table_gradients() as tables:
            terms = self.model.loss_terms(
                graph, pairs.to(self.device, non_blocking=True)
            )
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
