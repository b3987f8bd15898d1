"""The datasets by the names that the command line knows."""

import os
import re

from pyg_recdcl.datasets.amazon import AmazonReviews, Beauty, Food, Game
from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.demo import Demo
from pyg_recdcl.datasets.lightgcn import Gowalla, Yelp
from pyg_recdcl.datasets.movielens import EDITIONS, MovieLens

DESCRIPTIONS = {
    'demo': 'A synthetic shop; needs no download',
    'beauty': "Amazon 2014 Beauty, the paper's; cite McAuley et al.",
    'food': "Amazon 2018 Grocery; not comparable with the paper's Food",
    'game': "Amazon 2018 Video Games; not comparable with the paper's Game",
    'yelp': "Yelp 2018, the paper's; academic, non-commercial use",
    'gowalla': "Gowalla check-ins, with LightGCN's split",
    'ml-100k': 'MovieLens 100K; non-commercial use',
    'ml-1m': 'MovieLens 1M; non-commercial use',
    'amazon-YEAR-CATEGORY': 'Any category of 2014, 2018 or 2023: amazon-2023-Software',
}
_CLASSES = {cls.name: cls for cls in (Beauty, Food, Game, Yelp, Gowalla)}
_AMAZON = re.compile(r'amazon-(\d{4})-(\w+)', re.IGNORECASE)


def is_dataset_name(name: str) -> bool:
    return name.lower() in DESCRIPTIONS or bool(_AMAZON.fullmatch(name))


def load_dataset(
    name: str, root: str | os.PathLike | None
) -> InteractionDataset | Demo:
    if amazon := _AMAZON.fullmatch(name):
        return AmazonReviews(root, amazon[2], int(amazon[1]))
    name = name.lower()
    if name in EDITIONS:
        return MovieLens(root, name)
    return Demo() if name == 'demo' else _CLASSES[name](root)
