"""Public datasets, and a synthetic one, as graphs of users and items."""

from pyg_recdcl.datasets.amazon import AmazonReviews, Beauty, Food, Game
from pyg_recdcl.datasets.demo import Demo
from pyg_recdcl.datasets.lightgcn import Gowalla, Yelp
from pyg_recdcl.datasets.movielens import MovieLens

__all__ = [
    'AmazonReviews',
    'Beauty',
    'Demo',
    'Food',
    'Game',
    'Gowalla',
    'MovieLens',
    'Yelp',
]
