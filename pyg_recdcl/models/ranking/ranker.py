"""The small network that orders a user's candidates."""

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.retrieval.examples import NUM_BEST, Examples, priority_sample
from pyg_recdcl.models.signals.history import IDLE_FEATURE
from pyg_recdcl.models.sizing import MIN_RANKER_USERS
from pyg_recdcl.ops.devices import seeded

CANDIDATES = 200
_HIDDEN = 32
_STEPS, _USERS_IN_A_STEP, _MAX_EPOCHS = 300, 128, 25
_SAMPLED_CANDIDATES = 32
_TRUSTED_USERS = 800  # With fewer, more of what the network learns is noise.


def ranker_inputs(
    features: Tensor,
    context: Tensor,
    scores: Tensor,
    standing: tuple[Tensor, Tensor] | None = None,
) -> Tensor:
    """Each candidate's terms, its user's context, its place, and how far its stage-one
    score lies below the best. The candidates come best first, unless ``standing`` gives
    their places and each user's best score."""
    users, count = scores.shape
    places, best = standing or (
        torch.arange(count, device=scores.device),
        scores[:, :1],
    )
    behind = (scores - best).nan_to_num(0, 0, 0)
    extras = torch.stack([places.float().log1p().expand(users, -1), behind], dim=2)
    return torch.cat([features, context.unsqueeze(1).expand(-1, count, -1), extras], 2)


class Ranker(torch.nn.Module):
    r"""What to add to a candidate's stage-one score: a linear term, plus one hidden
    layer of SiLU units. With too few examples, it adds nothing.

    Args:
        num_terms: The number of a candidate's terms.
        context_size: The number of values that describe a user alone.
    """

    mean: Tensor
    scale: Tensor
    direct: Tensor
    hidden: Tensor
    bias: Tensor
    output: Tensor

    def __init__(self, num_terms: int, context_size: int) -> None:
        super().__init__()
        size = num_terms + context_size + 2  # The width of ranker_inputs.
        for name in ('mean', 'scale', 'direct'):
            self.register_buffer(name, torch.empty(size))
        for name in ('bias', 'output'):
            self.register_buffer(name, torch.empty(_HIDDEN))
        self.register_buffer('hidden', torch.empty(_HIDDEN, size))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Zeroes the correction, so that the scores are those of stage one."""
        for buffer in self.buffers():
            buffer.zero_()

    @property
    def kind(self) -> str:
        if self.output.any():
            return 'hidden layer'
        return 'linear' if self.direct.any() else 'stage one'

    def forward(self, inputs: Tensor) -> Tensor:
        weights = self._weights if self.output.any() else [self.direct]
        return _network(self._scaled(inputs), *weights)

    def slopes(self, inputs: Tensor, reference: Tensor) -> Tensor:
        """For one candidate, the slopes whose product with ``inputs - reference`` is
        exactly the difference of the two results. Each hidden unit takes its secant."""
        here, there = (
            self.hidden @ self._scaled(x) + self.bias for x in (inputs, reference)
        )
        is_apart = (here - there).abs() > 1e-3
        tangent = here.sigmoid() * (1 + here * (-here).sigmoid())
        secant = torch.where(
            is_apart, (F.silu(here) - F.silu(there)) / (here - there), tangent
        )
        return (self.direct + (self.output * secant) @ self.hidden) * self.scale

    def fit(self, examples: Examples, scores: Tensor, shrinkage: float = 1.0) -> None:
        """``scores`` are those of stage one, which choose the candidates. The learned
        correction is multiplied by ``shrinkage``."""
        self.reset_parameters()
        scores = (scores + examples.log_count)[:, :NUM_BEST]
        scores, places = scores.topk(min(CANDIDATES, scores.size(1)))
        useful = examples.hits.gather(1, places).any(1).nonzero().flatten()
        if len(useful) < MIN_RANKER_USERS:
            return
        rows, scores, places = useful.unsqueeze(1), scores[useful], places[useful]
        hits = examples.hits[rows, places]
        kept, counts = priority_sample(scores, hits, _SAMPLED_CANDIDATES)
        lists = examples.select_items(places.gather(1, kept), useful).counted(counts)
        standing = kept, scores[:, :1]
        inputs = ranker_inputs(
            lists.features, lists.context, scores.gather(1, kept), standing
        )
        sample = inputs[:: max(1, len(inputs) // 2000)].flatten(0, 1)
        self.mean.copy_(sample.mean(0))
        # What hardly varies among the examples may vary widely when serving, as the
        # idle time does after learning from sessions. It must not be magnified.
        spread = sample.std(0, correction=0)
        spread[lists.features.size(2) + IDLE_FEATURE].clamp_(min=1)
        self.scale.copy_(1 / spread.where(spread > 1e-3, torch.inf))
        # Stage one's score is added to every logit, so the ranker learns a correction.
        lists.log_count = lists.log_count + inputs[..., -1]
        lists.features = self._scaled(inputs)

        with seeded(torch.device('cpu'), 0):
            weights = _fit_network(lists)
        for buffer, value in zip(self._weights, weights):
            buffer.copy_(value)
        shrinkage *= min(1.0, len(lists) / _TRUSTED_USERS)
        self.direct *= shrinkage
        self.output *= shrinkage

    @property
    def _weights(self) -> list[Tensor]:
        return [self.direct, self.hidden, self.bias, self.output]

    def _scaled(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean).mul_(self.scale)


def _network(x: Tensor, direct: Tensor, *layer: Tensor) -> Tensor:
    if not layer:
        return x @ direct
    hidden, bias, output = layer
    rows = x.flatten(0, -2)
    scores = rows @ direct + F.silu(F.linear(rows, hidden, bias)) @ output
    return scores.view(x.shape[:-1])


def _loss(lists: Examples, weights: list[Tensor]) -> Tensor:
    logits = lists.log_count.clamp(min=-1e4) + _network(lists.features, *weights)
    targets = lists.target_weights
    return -(logits.log_softmax(1) * targets).sum() / targets.sum()


@torch.enable_grad()
def _fit_network(lists: Examples) -> list[Tensor]:
    size = lists.features.size(2)
    start = [
        torch.zeros(size, device='cpu'),
        torch.randn(_HIDDEN, size, device='cpu') * (3 * size) ** -0.5,
        torch.zeros(_HIDDEN, device='cpu'),
        torch.randn(_HIDDEN, device='cpu') * 0.03,
    ]
    weights = [value.to(lists.features).requires_grad_() for value in start]
    steps = min(_STEPS, _MAX_EPOCHS * len(lists) // _USERS_IN_A_STEP)
    optimizer = torch.optim.AdamW(weights, weight_decay=0.4)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 0.015, steps, pct_start=0.1
    )
    for rows in torch.randint(len(lists), (steps, _USERS_IN_A_STEP), device='cpu'):
        optimizer.zero_grad()
        _loss(lists.select(rows.to(lists.hits.device)), weights).backward()
        optimizer.step()
        schedule.step()
    return [value.detach() for value in weights]
