"""Full-ranking evaluation, and what embeddings look like."""

from pyg_recdcl.evaluation.analysis import (
    accuracy_by_activity,
    accuracy_by_popularity,
    alignment_and_uniformity,
    cross_correlation,
    embedding_entropy,
    ranking_metrics,
)
from pyg_recdcl.evaluation.evaluator import Evaluator, evaluate

__all__ = [
    'Evaluator',
    'accuracy_by_activity',
    'accuracy_by_popularity',
    'alignment_and_uniformity',
    'cross_correlation',
    'embedding_entropy',
    'evaluate',
    'ranking_metrics',
]
