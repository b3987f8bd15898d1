"""Recommendations under the user's own ids."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.serving.recommender import Recommender

__all__ = ['Recommender']

__getattr__, __dir__ = lazy_exports(__name__, recommender=['Recommender'])
