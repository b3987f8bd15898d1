"""Both stages as a scorer, and the simple list that can take their place."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.ranking.ranker import CANDIDATES, Ranker, ranker_inputs
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.models.retrieval.screen import Screen
from pyg_recdcl.models.retrieval.term_set import UserTerms
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.models.topics import USUAL_ITEM
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.mask import Mask, OwnItems
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows


class _Candidates(NamedTuple):
    """Each user's best items of stage one.

    Attributes:
        items: Those items, best first.
        inputs: What the ranker reads of each.
        scores: Their scores, with the ranker's corrections.
        is_valid: False in the last places of a user who has nearly every item.
        shift: What all other items add to their scores of stage one.
    """

    items: Tensor
    inputs: Tensor
    scores: Tensor
    is_valid: Tensor
    shift: Tensor


class RankingScorer(RetrievalScorer):
    """The ranker corrects each user's best items of stage one. Every other item keeps
    its stage-one score, moved so that the first of them follows the last candidate.

    A score is thus a function of the user and the item alone. Lists under rules, given
    candidates and single pairs all agree, however far down an item is.

    Args:
        retrieval: The scorer of stage one.
        ranker: Stage two.
        inner_product: The scorer whose vectors stand in for the model's.
    """

    def __init__(
        self, retrieval: RetrievalScorer, ranker: Ranker, inner_product: Scorer
    ) -> None:
        left_out = [*retrieval.not_in_vectors, 'the ranker']
        super().__init__(retrieval.term_set, retrieval.blend, left_out)
        self.ranker, self.inner_product = ranker, inner_product

    def embed_users(self) -> Tensor:
        return self.inner_product.embed_users()

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.inner_product.embed_histories(histories)

    def rerank(self, users: Tensor, items: Tensor) -> Tensor:
        """The ranker has seen no item below its own candidates, so such an item is
        shown to it in the last of their places."""

        def ranked(rows: Tensor, lists: Tensor) -> Tensor:
            user_terms = self.term_set.for_users(rows)
            scores = RetrievalScorer._scores(self, user_terms)
            own = scores.gather(1, lists)
            best, _ = _best_of_stage_one(user_terms, scores)
            places = torch.searchsorted(-best, -own).clamp(max=best.size(1) - 1)
            features, standing = user_terms.features(lists), (places, best[:, :1])
            inputs = ranker_inputs(features, user_terms.context, own, standing)
            return own + self.ranker(inputs)

        size = self.term_set.users_at_once
        return torch.cat(list(map(ranked, users.split(size), items.split(size))))

    def _scores(self, user_terms: UserTerms) -> Tensor:
        scores = super()._scores(user_terms)
        if self.ranker.kind == 'stage one':
            return scores
        best = self._candidates(user_terms, scores)
        scores += best.shift
        ranked = best.scores.where(best.is_valid, scores.gather(1, best.items))
        return scores.scatter_(1, best.items, ranked)

    def _screened_top_k(
        self,
        screen: Screen,
        user_terms: UserTerms,
        k: int,
        mask: Mask,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Returns :obj:`None` unless each list consists of ranked candidates alone."""
        if self.ranker.kind == 'stage one':
            return super()._screened_top_k(screen, user_terms, k, mask)
        rows = user_terms.history.rows
        penalty = np.zeros((rows.num_rows, rows.num_cols), np.float32)
        mask.apply(penalty)
        own = OwnItems(rows, np.arange(rows.num_rows))
        skipping = [] if user_terms.term_set.own_terms else [own]
        # Known items skip the ranker but can outscore the candidates, if allowed.
        if k >= CANDIDATES or (skipping and not penalty[own.entries()].all()):
            return None
        best = screen.best(user_terms, CANDIDATES, Mask(excluded=skipping))
        if best is None:
            return None
        features, values = map(torch.from_numpy, (best.features, best.scores))
        corrections = self.ranker(ranker_inputs(features, user_terms.context, values))
        row, ranked = (
            np.arange(len(penalty))[:, None],
            best.scores + corrections.numpy(),
        )
        scores = ranked + penalty[row, best.items]
        places = (-scores).argsort(axis=1)[:, : k + 1]
        scores = scores[row, places]
        if not (np.isfinite(ranked).all() and (scores[:, k - 1] > scores[:, k]).all()):
            return None
        return best.items[row, places[:, :k]], scores[:, :k]

    def _explain(self, user_terms: UserTerms, item: int) -> Explanation:
        weights = self.blend(user_terms)
        scores = user_terms.scores(weights)
        best = self._candidates(user_terms, scores)
        inputs = best.inputs[(best.items == item) & best.is_valid]
        usual_score = user_terms.term_set.usual_score(weights[0])
        if not len(inputs):
            found = user_terms.explain(item, weights)
            found.reasons[USUAL_ITEM] = usual_score + float(best.shift)
            return found
        # The reference is a usual item at the same place in the same user's list.
        here, terms = inputs[0], weights.size(1)
        reference = here.clone()
        reference[:terms] = user_terms.term_set.usual_terms
        reference[-1] -= scores[0, item] - usual_score
        slopes = self.ranker.slopes(here, reference)
        # Stage one's score counts once itself, and again as the ranker's last input.
        found = user_terms.explain(item, (1 + slopes[-1]) * weights + slopes[:terms])
        correction = float(self.ranker(reference.unsqueeze(0)))
        found.reasons[USUAL_ITEM] = usual_score + correction
        return found

    def _candidates(self, user_terms: UserTerms, scores: Tensor) -> _Candidates:
        values, items = _best_of_stage_one(user_terms, scores)
        inputs = ranker_inputs(user_terms.features(items), user_terms.context, values)
        ranked, is_valid = values + self.ranker(inputs), values > -torch.inf
        last = ranked.where(is_valid, torch.inf).amin(1, keepdim=True)
        cut = values.where(is_valid, torch.inf).amin(1, keepdim=True)
        return _Candidates(items, inputs, ranked, is_valid, (last - cut).nan_to_num(0))


def _best_of_stage_one(user_terms: UserTerms, scores: Tensor) -> tuple[Tensor, Tensor]:
    """A user's own items are candidates only where a signal describes repeats."""
    count = min(CANDIDATES, scores.size(1))
    if user_terms.term_set.own_terms:
        return top_k(scores, count)
    own = user_terms.history.rows.row, user_terms.history.rows.col
    kept = scores[own]
    scores[own] = -torch.inf  # In place, since a copy of all scores takes longer.
    best = top_k(scores, count)
    scores[own] = kept
    return best


class SimpleList(torch.nn.Module):
    """The simple list that beat the ranker on held-out pairs, if one did. It is then
    served in the ranker's place."""

    place: Tensor
    half_life: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer('place', torch.tensor(-1))
        self.register_buffer('half_life', torch.tensor(0.0))

    def reset_parameters(self) -> None:
        self.place.fill_(-1)
        self.half_life.zero_()

    @property
    def name(self) -> str | None:
        return None if int(self.place) < 0 else list(LISTS)[int(self.place)]

    def choose(self, name: str, half_life: float | None) -> None:
        self.place.fill_(list(LISTS).index(name))
        self.half_life.fill_(half_life or 0)

    def forward(self, ranking: RankingScorer) -> Scorer:
        if self.name is None:
            return ranking
        graph = ranking.term_set.graph.with_weights(None)
        simple = LISTS[self.name].scorer(graph, float(self.half_life) or None)
        return _SimpleListScorer(ranking, simple)


class _SimpleListScorer(RankingScorer):
    """Scores by a simple list. Similarities and vectors still come from the signals."""

    def __init__(self, ranking: RankingScorer, simple: Scorer) -> None:
        super().__init__(ranking, ranking.ranker, ranking.inner_product)
        self.simple, self.not_in_vectors = simple, ['the simple list that is served']

    def __call__(self, users: Tensor) -> Tensor:
        return self.simple(users)

    def rerank(self, users: Tensor, items: Tensor) -> Tensor:
        return self.score_lists(users, items)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.simple.score_histories(histories)

    def explain(self, user: int, item: int) -> Explanation:
        return self.simple.explain(user, item)

    def explain_history(self, history: SparseRows, item: int) -> Explanation:
        return self.simple.explain_history(history, item)

    def prepare_top(self) -> None:
        """The screen bounds the signals' scores, so a simple list has none."""
