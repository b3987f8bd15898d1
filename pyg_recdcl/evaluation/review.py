"""Sets lists side by side on the same users, with the uncertainty of each figure."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import stats
from torch import Tensor

from pyg_recdcl.evaluation.analysis import grouped_by_degree, recall_by_item_group
from pyg_recdcl.evaluation.evaluator import Evaluator
from pyg_recdcl.evaluation.metrics import accuracy

MODEL = 'model'
CURVE_KS = (1, 2, 3, 5, 10, 15, 20, 30, 40, 50)
_K = 20
_ACTIVITY_GROUPS = 4


class ListReview(TypedDict):
    """At 20 items. A pair of numbers is a mean and the margin of its 95% interval;
    ``lead`` is how much more recall the model has, user by user."""

    recall: list[float]
    ndcg: list[float]
    lead: list[float]
    coverage: float
    recall_by_k: list[float]
    by_popularity: dict[str, dict[str, float]]
    by_activity: list[dict[str, float]]


class Review(TypedDict):
    """``users`` counts the lists. Of the pairs that known users took in the part,
    ``repeats`` is the share that they had before it, if the data has an order and
    only known users are scored."""

    part: str
    users: int
    repeats: NotRequired[float]
    lists: dict[str, ListReview]


def review_lists(
    evaluator: Evaluator, lists: Mapping[str, Tensor], part: str
) -> Review:
    """``lists`` holds the top items of ``MODEL`` and of others."""
    num_users, num_items = evaluator.shape
    degree = (
        evaluator.edge_index[0].bincount(minlength=num_users).cpu()[evaluator.users]
    )
    scores = {
        name: accuracy(evaluator.hits(top), evaluator.num_targets, CURVE_KS)
        for name, top in lists.items()
    }
    reviews = {}
    for name, top in lists.items():
        recall = scores[name][f'recall@{_K}'].numpy()
        listed = top[:, :_K].unique()
        activity = grouped_by_degree(
            pd.DataFrame({'recall': recall}), degree.numpy(), _ACTIVITY_GROUPS, 'users'
        )
        reviews[name] = ListReview(
            recall=mean_with_margin(recall),
            ndcg=mean_with_margin(scores[name][f'ndcg@{_K}'].numpy()),
            lead=mean_with_margin(scores[MODEL][f'recall@{_K}'].numpy() - recall),
            coverage=int((listed >= 0).sum()) / num_items,
            recall_by_k=[float(scores[name][f'recall@{k}'].mean()) for k in CURVE_KS],
            by_popularity=recall_by_item_group(evaluator, top, _K, by_user=True),
            by_activity=activity.to_dict('records'),
        )
    return Review(part=part, users=len(evaluator.users), lists=reviews)


def paired_p_value(one: np.ndarray, other: np.ndarray) -> float:
    """The two-sided p-value of a paired t-test, or NaN if the differences do not
    vary, and so give no scale to judge them by."""
    differences = np.asarray(one, dtype=float) - np.asarray(other, dtype=float)
    if differences.size < 2 or np.ptp(differences) < 1e-12:
        return np.nan
    return float(stats.ttest_rel(one, other).pvalue)


def mean_with_margin(values: np.ndarray) -> list[float]:
    """The mean of shares, and half the width of its 95% confidence interval."""
    if len(values) < 2:
        return [float(values.mean()), 1.0]
    error = values.std(ddof=1) / len(values) ** 0.5
    return [float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * error)]
