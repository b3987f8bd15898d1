"""A stored blend that answers queries but cannot learn. Loading makes one of each
recdcl or hybrid that was saved without the two stages."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.models.retrieval.term_set import TermSet
from pyg_recdcl.models.signals.history import History, faded, faded_graph, faded_weights
from pyg_recdcl.models.signals.terms import (
    ItemTerm,
    NeighborTerm,
    OwnItemTerm,
    Shares,
    Term,
    VectorTerm,
    summed,
    weighted,
)
from pyg_recdcl.models.solved.graph_filter import GraphFilter
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.models.solved.item_item import neighbor_rows
from pyg_recdcl.models.solved.projection import LowRankProjection
from pyg_recdcl.models.solved.simple_lists import recent_counts
from pyg_recdcl.models.topics import trend_reason
from pyg_recdcl.nn.encoders.inductive import InductiveEncoder
from pyg_recdcl.nn.encoders.lightgcn import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import Edges, RankingModel
from pyg_recdcl.nn.scorers import (
    LightGCNScorer,
    Scorer,
    VectorScorer,
    cannot,
    item_norms,
)
from pyg_recdcl.ops.ranking import rank_items
from pyg_recdcl.ops.sparse import SparseRows

M = TypeVar('M', bound=torch.nn.Module)

WEIGHTS = 'fixed_weights'  # The tensor by which a save is known to hold such a model.
_USER_TABLES = ('ials.encoder.weight', 'lightgcn.weight')  # Users, and then items.
_IALS = ('regularization', 'confidence', 'frequency_power', 'activity_power')


class FixedBlend(RankingModel):
    r"""A weighted sum of terms, which are made of stored tensors and the graph.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        settings: The settings that the model was trained with.
        tensors: Its ``state_dict``.
    """

    reads_features = True
    can_learn = False

    def __init__(
        self,
        num_users: int,
        num_items: int,
        settings: Mapping[str, Any],
        tensors: Mapping[str, Tensor],
    ) -> None:
        super().__init__(num_users, num_items)
        self._settings = settings
        for name, value in tensors.items():
            owner, (*path, leaf) = self, name.split('.')
            for part in path:
                if not hasattr(owner, part):
                    owner.add_module(part, torch.nn.Module())
                owner = getattr(owner, part)
            owner.register_buffer(leaf, value)

    def with_users(self, is_kept: Tensor) -> Self:
        r"""Returns the model without the rows of all other users."""
        rows = F.pad(is_kept, (0, self.num_items), value=True).to(self.device)
        tensors = {
            name: value[rows] if name in _USER_TABLES else value
            for name, value in self.state_dict().items()
        }
        return type(self)(int(is_kept.sum()), self.num_items, self._settings, tensors)

    @torch.no_grad()
    def scorer(self, graph: InteractionGraph) -> Scorer:
        parts = _Parts(self.state_dict(), self._settings, graph)
        weights = self.get_buffer(WEIGHTS).tolist()
        made = parts.signals if 'signals' in self._settings else parts.mix
        found = list(made(weights))
        blend = Blend({name: weight for name, _, weight in found}, {})
        terms = TermSet(graph, {name: term for name, term, _ in found}, None)
        left_out = [n for n, t, _ in found if isinstance(t, NeighborTerm | OwnItemTerm)]
        return RetrievalScorer(terms, blend.to(graph.device), left_out)

    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the vectors of all users and of all items."""
        scorer = self.scorer(self.graph(edge_index, edge_weight, edge_type))
        return scorer.embed_users(), scorer.item_vectors()


class _Parts:
    """Makes the terms for one graph, and yields each with its name and its weight."""

    def __init__(
        self,
        tensors: Mapping[str, Tensor],
        settings: Mapping[str, Any],
        graph: InteractionGraph,
    ) -> None:
        self.tensors, self.settings, self.graph = tensors, settings, graph
        self.size = graph.num_users, graph.num_items, settings['embedding_dim']

    def mix(self, weights: list[float]) -> Iterator[tuple[str, Term, float]]:
        """iALS and LightGCN. ``recdcl`` interpolates their vectors. The hybrid
        interpolates their scores, and adds EASE's."""
        (mix, power, *ease_weight), graph = weights, self.graph
        base = self._ials(graph)
        if 'projection.item_emb' in self.tensors:
            base = self._loaded('projection', LowRankProjection(*self.size[1:], 1))(
                base
            )
        encoder = LightGCNEncoder(*self.size, self.settings['num_layers'])
        learned = LightGCNScorer(graph, self._loaded('lightgcn', encoder))
        # LightGCN gives only directions. The norms are iALS's, or follow the degrees.
        norms = learned.user_emb.norm(dim=1, keepdim=True).clamp(min=1e-12)
        user_scale = base.user_emb.norm(dim=1, keepdim=True) / norms
        item_scale = F.normalize(item_norms(graph, power), dim=0) * base.item_emb.norm()

        def join(of_base: Tensor, of_learned: Tensor) -> Tensor:
            if not ease_weight:
                return of_base.lerp(of_learned, mix)
            return torch.cat([(1 - mix) ** 0.5 * of_base, mix**0.5 * of_learned], -1)

        users = join(base.user_emb, learned.user_emb * user_scale)
        items = join(base.item_emb, F.normalize(learned.item_emb) * item_scale[:, None])

        def embed(history: History) -> Tensor:
            if history.users is not None:
                return users[history.users]
            folded_in = base.embed_histories(history.rows)
            return join(folded_in, folded_in)

        def split(history: History, target: Tensor) -> Tensor:
            user, shares = _only_user(history), ((1 - mix) * target, mix * target)
            if ease_weight:
                halves = target.chunk(2)
                shares = (1 - mix) ** 0.5 * halves[0], mix**0.5 * halves[1]
            parts = base.explain_product(user, shares[0]).parts
            if self.settings['num_layers']:
                parts += learned.explain_product(
                    user, shares[1] * user_scale[user]
                ).parts
            return parts

        yield 'vectors', VectorTerm(items, embed, split), 1.0
        if ease_weight:
            term = self._neighbors('ease', lambda history: history.rows)
            plain_sum = NeighborTerm(term.score, term.split, Tensor.clone)
            yield 'ease', plain_sum, ease_weight[0]

    def signals(self, weights: list[float]) -> Iterator[tuple[str, Term, float]]:
        """The named signals. One without any weight was never solved, unless it is
        the first."""
        names = dict.fromkeys(n.strip() for n in self.settings['signals'].split(','))
        for place, name in enumerate(names):
            count = {'ials': 2, 'repeats': 3}.get(name, 1)
            own, weights = weights[:count], weights[count:]
            if any(own) or not place:
                for (label, term), weight in zip(self._terms(name).items(), own):
                    yield label, term, weight

    def _terms(self, signal: str) -> dict[str, Term]:
        graph, get = self.graph, self.settings.get
        match signal:
            case 'ials':
                return self._factors()
            case 'repeats':
                names = 'repeats', 'own_item', 'own_popularity'
                return {name: OwnItemTerm(self._own_items, name) for name in names}
            case 'popularity':
                values = graph.item_degree.log1p()
                return {signal: ItemTerm(values, 'all-time popularity')}
            case 'trend':
                half_life = get('trend_half_life')
                values = (recent_counts(graph, half_life) / 0.1).log1p()
                return {signal: ItemTerm(values, trend_reason(graph, half_life))}
            case 'ease' | 'text':
                return {signal: self._logarithm(self._neighbors(signal, self._recent))}
            case 'graph-filter':
                model = self._loaded('graph_filter', GraphFilter(*self.size))
                scorer = model.scorer(self._faded_graph)
                term = NeighborTerm(
                    lambda history: scorer.score_histories(self._recent(history)),
                    lambda history, item: scorer.parts(self._recent(history), item),
                )
                return {signal: self._logarithm(term)}
            case 'low-rank-text':
                messages = self.tensors['low_rank_text.messages']
                item_emb = F.normalize(self.tensors['low_rank_text.item_emb'])
                return {'low_rank_text': summed(messages, self._recent, item_emb)}
        width = self.tensors['inductive.item_table'].size(1)
        sizes = width, get('num_features', 0), get('in_channels', 0)
        encoder = InductiveEncoder(graph.num_items, *sizes, 0.0, 'auto')
        messages = self._loaded('inductive', encoder).embed_items(graph)
        return {signal: summed(messages, self._recent, F.normalize(messages))}

    def _factors(self) -> dict[str, Term]:
        """The cosine of iALS's factors, and their product or else its logarithm."""
        half_life, scorer = (
            self.settings.get('half_life'),
            self._ials(self._faded_graph),
        )
        mean = faded_weights(self.graph, half_life).mean()

        def embed(history: History) -> Tensor:
            if history.users is not None:
                return scorer.user_emb[history.users]
            rows = history.rows
            recency = faded(history.timeline, rows.age, half_life)
            return scorer.embed_histories(rows.with_values(rows.value * recency / mean))

        def split(history: History, target: Tensor) -> Tensor:
            return scorer.explain_product(_only_user(history), target).parts

        items = scorer.item_emb
        product = VectorTerm(items, embed, split)
        cosine = product.unit(F.normalize(items))
        if self.settings['model'] == 'recdcl':
            return {'ials': cosine, 'ials_product': product}
        term = NeighborTerm(
            lambda history: history.derived(embed) @ items.T,
            lambda history, item: split(history, items[item]),
        )
        return {'ials': cosine, 'log_ials': self._logarithm(term)}

    def _own_items(self, history: History) -> dict[str, Tensor]:
        """A stranger's events all have the age of the last one for their item."""
        graph, rows = self.graph, history.rows
        half_life = self.settings.get('repeat_half_life')
        if history.users is None:
            count = rows.count * graph.timeline.fade(rows.age.clamp(min=0), half_life)
        else:
            count = self._decayed_counts.select(history.users).value
        return {
            'repeats': (count / 0.05).log1p(),
            'own_item': torch.ones_like(count),
            'own_popularity': graph.item_degree[rows.col].log1p(),
        }

    def _recent(self, history: History) -> SparseRows:
        """Each user's items, weighted towards the latest, at unit norm."""
        rows, half_life = history.rows, self.settings.get('history_half_life')
        value = rows.value * (
            0.05 + history.timeline.fade(rows.age_for_user(), half_life)
        )
        norms = rows.with_values(value.square()).row_sums().sqrt().clamp(min=1e-12)
        return rows.with_values(value / norms[rows.row])

    def _logarithm(self, term: NeighborTerm) -> NeighborTerm:
        """``log(1 + max(score, 0) / scale)``, where the scale is a tenth of a usual
        top-20 score."""
        graph = self.graph
        step = max(1, graph.num_users // 256)
        users = torch.arange(0, graph.num_users, step, device=graph.device)

        def score(users: Tensor) -> Tensor:
            return term.score(
                History(graph.dated_rows.select(users), graph, None, users)
            )

        lists = rank_items(score, users, graph.num_items, 20, exclude=graph.user_items)
        best = torch.cat([scores for _, _, scores in lists]).clamp(min=0)
        scale = 0.1 * float(best.mean()) or 1.0
        return NeighborTerm(
            term.score, term.split, lambda s: (s.relu() / scale).log1p()
        )

    def _neighbors(self, name: str, shares: Shares) -> NeighborTerm:
        weight, sources = (
            self.tensors[f'{name}.weight'],
            self.tensors[f'{name}.sources'],
        )
        weights = neighbor_rows(sources, weight).without_zeros().transpose()
        return weighted(weights, shares)

    def _ials(self, graph: InteractionGraph) -> VectorScorer:
        settings = {
            name: self.settings[name] for name in _IALS if name in self.settings
        }
        return self._loaded('ials', IALS(*self.size, **settings)).scorer(graph)

    def _loaded(self, name: str, module: M) -> M:
        prefix = f'{name}.'
        own = {
            key.removeprefix(prefix): value
            for key, value in self.tensors.items()
            if key.startswith(prefix)
        }
        module.load_state_dict(own, assign=True)
        return module.requires_grad_(False).eval()

    @cached_property
    def _faded_graph(self) -> InteractionGraph:
        return faded_graph(self.graph, self.settings.get('half_life'))

    @cached_property
    def _decayed_counts(self) -> SparseRows:
        half_life = self.settings.get('repeat_half_life')
        return self.graph.by_user(self.graph.timeline.decayed_count(half_life))


def _only_user(history: History) -> int:
    if history.users is None:
        raise cannot("split a score among a new user's items")
    return int(history.users[0])
