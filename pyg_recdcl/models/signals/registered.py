"""A user's registered model as a signal."""

from typing import Any, Self

import torch
from torch import Tensor

from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.models.hooks import Changes, update_rows
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.training.settings import TrainSettings
from pyg_recdcl.tuning.search import solver_budget

_SAMPLED_ROWS = 1000


class Registered(Signal):
    """The inner product of the model's vectors. Wherever the other signals are solved,
    the model is trained anew, with the settings that it was registered with."""

    scale: Tensor

    def __init__(self, spec: ModelSpec, config: SignalConfig) -> None:
        super().__init__(config)
        self.name, self.priors = spec.name, {spec.name: 0.3}  # type: ignore[misc]
        self.model = spec.build(config.num_users, config.num_items, spec.defaults)
        self.register_buffer('scale', torch.ones(()))
        given = {k: v for k, v in spec.defaults.items() if k in TrainSettings.names()}
        self._training = {'seed': torch.initial_seed() % 2**31} | given

    def reset_parameters(self) -> None:
        if reset := getattr(self.model, 'reset_parameters', None):
            reset()

    def solve(self, graph: InteractionGraph) -> None:
        from pyg_recdcl.training.trainer import Trainer  # Serving does without it.

        budget = solver_budget()
        if budget.group.size > 1:
            raise InputError(f'The signal {self.name} trains in one process. Use one.')
        settings: dict[str, Any] = self._training | {'device': graph.device}
        if (minutes := budget.minutes_left()) is not None:
            settings['max_minutes'] = minutes
        with torch.enable_grad():
            trainer = Trainer(verbose=False, group=SINGLE_PROCESS, **settings)
            trainer.fit(self.model, graph)
        # The blend's priors suit terms that vary by about 1 among a user's items.
        scorer, sample = self.model.scorer(graph), 1 + graph.num_users // _SAMPLED_ROWS
        users = torch.arange(0, graph.num_users, sample, device=graph.device)
        spread = torch.cat([scorer(rows).std(1) for rows in users.split(64)]).mean()
        self.scale.copy_(1 / spread.nan_to_num(1).clamp(min=1e-6))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        update_rows(self.model, previous.model, graph, changes)
        self.scale.copy_(previous.scale)

    @torch.no_grad()
    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        scorer = self.model.scorer(graph)
        try:
            user_emb, item_emb = scorer.embed_users(), scorer.item_vectors()
        except UnsupportedError:
            raise InputError(
                f'{self.name} cannot be a signal, since its scores are no inner '
                'products of vectors. Let its scorer return a VectorScorer.'
            ) from None

        def embed(history: History) -> Tensor:
            if history.users is None:
                return scorer.embed_histories(history.rows)
            return user_emb[history.users]

        def split(history: History, target: Tensor) -> Tensor:
            return torch.zeros_like(history.rows.value)

        return {self.name: VectorTerm(item_emb * self.scale, embed, split)}
