"""Recommendations under the user's own ids."""

from pyg_recdcl.serving.recommender import Recommender

__all__ = ['Recommender']
