"""What a trained model knows about one graph, in the form that serves fastest."""

from pyg_recdcl.nn.scorers.base import Explanation, Scorer
from pyg_recdcl.nn.scorers.vectors import VectorScorer

__all__ = ['Explanation', 'Scorer', 'VectorScorer']
