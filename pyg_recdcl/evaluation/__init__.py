"""Full-ranking evaluation."""

from pyg_recdcl.evaluation.evaluator import Evaluator, evaluate

__all__ = ['Evaluator', 'evaluate']
