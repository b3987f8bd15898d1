"""One step of training."""

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings


class Stepper:
    """Takes steps of Adam on a model, and keeps their losses on its device until
    they are asked for, so that a step need not wait for the device."""

    def __init__(
        self, model: RankingModel, settings: TrainSettings, precision: str
    ) -> None:
        self.model = model
        self.device = model.device
        self.use_bf16 = precision == 'bf16'
        self.pending: list[dict[str, Tensor]] = []
        groups: dict[bool, list[Tensor]] = {False: [], True: []}
        for name, parameter in model.named_parameters():
            groups[name.startswith('head.')].append(parameter)
        self.optimizer = torch.optim.Adam(
            [
                {'params': groups[False]},
                {'params': groups[True], 'lr': settings.head_lr or settings.lr},
            ],
            lr=settings.lr,
            weight_decay=settings.weight_decay,
            fused=True,
        )

    def __call__(self, graph: InteractionGraph, pairs: Tensor) -> None:
        # The tables and the propagation stay in float32: autocast leaves them be.
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.use_bf16):
            terms = self.model.loss_terms(
                graph, pairs.to(self.device, non_blocking=True)
            )
        terms['loss'].backward()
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
