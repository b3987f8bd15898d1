"""How well recommend_from_items serves users that training never saw.

python -m benchmarks.fold_in SOURCE

A tenth of the users get their test recall measured twice: from a model that was
trained with them, and from one that was trained without them.
"""

import sys

import pandas as pd

from pyg_recdcl import Recommender
from pyg_recdcl.data import PerUserSplit, to_graph
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.io import read_interactions


def main(source: str) -> None:
    train, valid, test = (
        pd.DataFrame(graph[RATES].edge_label_index.T.numpy(), columns=['user', 'item'])
        for graph in PerUserSplit()(to_graph(read_interactions(source)))
    )
    train_new, valid_new, test_new = (
        f[f['user'] % 10 == 0] for f in (train, valid, test)
    )
    histories = train_new.groupby('user')['item'].agg(list).to_dict()
    depth = 20 + valid_new['user'].value_counts().max()

    def recall(lists: pd.DataFrame) -> float:
        marked = lists.merge(valid_new, how='left', indicator=True)
        top = marked[marked['_merge'] == 'left_only'].groupby('user').head(20)
        hits = top.merge(test_new)['user'].value_counts()
        return (hits / test_new['user'].value_counts()).fillna(0).mean()

    with_them = Recommender().fit(train, valid=valid)
    without = Recommender().fit(
        train.drop(train_new.index), valid=valid.drop(valid_new.index)
    )
    trained = recall(with_them.recommend(list(histories), depth))
    new = recall(without.recommend_from_items(histories, depth))
    print(f'Recall@20 trained {trained:.4f}, new {new:.4f}, ratio {new / trained:.3f}')


if __name__ == '__main__':
    main(sys.argv[1])
