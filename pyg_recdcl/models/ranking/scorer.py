"""Both stages as a scorer."""

import torch
from torch import Tensor

from pyg_recdcl.models.ranking.ranker import CANDIDATES, Ranker, ranker_inputs
from pyg_recdcl.models.retrieval.evidence import UserEvidence
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.nn.scorers import Explanation
from pyg_recdcl.nn.scorers.base import cannot
from pyg_recdcl.ops.selection import top_k


class RankingScorer(RetrievalScorer):
    """The ranker scores each user's best items of stage one. Every other item keeps
    its stage-one score, moved so that the first of them follows the last candidate.

    A score is thus a function of the user and the item alone. Lists under rules, given
    candidates and single pairs all agree, however far down an item is.

    Args:
        retrieval: Stage one.
        ranker: Stage two.
        gives_vectors: Whether stage one's vectors may be exported.
    """

    def __init__(
        self, retrieval: RetrievalScorer, ranker: Ranker, gives_vectors: bool
    ) -> None:
        left_out = [*retrieval.not_in_vectors, 'the ranker']
        super().__init__(retrieval.evidence, retrieval.blend, left_out)
        self.ranker, self._gives_vectors = ranker, gives_vectors

    def item_vectors(self) -> Tensor:
        if not self._gives_vectors:
            raise cannot('give vectors whose inner products are its scores')
        return super().item_vectors()

    def _scores(self, known: UserEvidence) -> Tensor:
        scores = super()._scores(known)
        items, _, ranked, shift = self._ranked(known, scores)
        scores += shift
        # A user who has nearly every item has fewer candidates than places.
        return scores.scatter_(
            1, items, ranked.where(ranked > -torch.inf, scores.gather(1, items))
        )

    def _explain(self, known: UserEvidence, item: int) -> Explanation:
        weights = self.blend(known)
        scores = known.scores(weights)
        items, inputs, ranked, shift = self._ranked(known, scores)
        places = ((items[0] == item) & (ranked[0] > -torch.inf)).nonzero().flatten()
        if not len(places):
            found = known.explain(item, weights)
            found.own += float(shift)
            return found
        # The reference is the same place in the same user's list, with every term at 0.
        here, terms = inputs[0, places[0]], weights.size(1)
        reference = here.clone()
        reference[:terms] = 0
        reference[-1] -= scores[0, item]
        slopes = self.ranker.slopes(here, reference)
        found = known.explain(item, slopes[:terms] + slopes[-1] * weights)
        found.own += float(self.ranker(reference.unsqueeze(0)))
        return found

    def _ranked(
        self, known: UserEvidence, scores: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The candidates, their inputs, their scores, and how far other items move."""
        rows = known.history.rows
        own = (
            (rows.row, rows.col)
            if not known.evidence.own_terms
            else (rows.col[:0],) * 2
        )
        kept = scores[own]
        scores[own] = -torch.inf
        values, items = top_k(scores, min(CANDIDATES, scores.size(1)))
        scores[own] = kept
        inputs = ranker_inputs(known.features(items), known.context, values)
        is_missing = values == -torch.inf
        ranked = self.ranker(inputs)
        last, cut = (
            x.masked_fill(is_missing, torch.inf).amin(1, True) for x in (ranked, values)
        )
        shift = (last - cut).nan_to_num(0)
        return items, inputs, ranked.masked_fill_(is_missing, -torch.inf), shift
