"""Judges changes to a model's blend weights without ranking all items again."""

import torch

from pyg_recdcl.evaluation.evaluator import Evaluator
from pyg_recdcl.evaluation.metrics import accuracy
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.nn.models.calibrated import CalibratedModel

_SPARE_PLACES = 50


class Candidates:
    """For each user, the best items under some blend weights of a model. Ranking
    these alone gives the evaluator's result for those weights. For any other it
    is too hopeful, by the items that would have risen into the lists."""

    def __init__(self, model: CalibratedModel, evaluator: Evaluator) -> None:
        self.model, self.evaluator = model, evaluator
        self._items = torch.empty(len(evaluator.users), 0, dtype=torch.long)

    @torch.no_grad()
    def extend(self) -> None:
        """Adds the best items under the model's present blend weights."""
        model, evaluator = self.model, self.evaluator
        best = evaluator.top_items(model, max(evaluator.ks) + _SPARE_PLACES)
        items = torch.cat([self._items, best], dim=1).sort().values
        items[:, 1:].masked_fill_(items.diff() == 0, -1)
        longest = max(1, int((items >= 0).sum(1).max()))
        self._items = items.sort(descending=True).values[:, :longest]

        hits = evaluator.hits(self._items)
        kept = hits.any(1)  # The other lists score 0 in any order.
        users, items = evaluator.users[kept], self._items[kept].to(model.device)
        self._hits, self._is_padding = hits[kept], items < 0
        self._num_targets = evaluator.num_targets[kept]
        graph = evaluator.graph_for(model)
        with evaluating(model):
            self._rescore = model.rescorer(
                graph, users.to(model.device), items.clamp(min=0)
            )

    @torch.no_grad()
    def __call__(self) -> dict[str, float]:
        """Returns the means over users, with the model's present blend weights."""
        with evaluating(self.model):
            scores = self._rescore().masked_fill_(self._is_padding, -torch.inf)
        ks, count = self.evaluator.ks, len(self.evaluator.users)
        order = scores.topk(min(max(ks), scores.size(1))).indices
        per_user = accuracy(self._hits.gather(1, order.cpu()), self._num_targets, ks)
        return {name: float(values.sum()) / count for name, values in per_user.items()}
