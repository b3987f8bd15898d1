"""How well recommend_from_items serves users that training never saw.

python -m benchmarks.fold_in DIR

A tenth of the users get their test recall measured twice: from the model in DIR,
which was trained with them, and from one that is trained alike without them.
"""

import sys

import pandas as pd

from pyg_recdcl import Recommender
from pyg_recdcl.data.edges import RATES


def main(folder: str) -> None:
    with_them = Recommender.load(folder)
    left_out, frames = with_them.users_[::10], []
    for graph in with_them.split_:
        user, item = graph[RATES].edge_label_index.numpy()
        frames.append(
            pd.DataFrame(
                {'user': with_them.users_[user], 'item': with_them.items_[item]}
            )
        )
    train, valid, test = (frame[frame['user'].isin(left_out)] for frame in frames)
    histories = train.groupby('user')['item'].agg(list).to_dict()

    def recall(served: Recommender) -> float:
        depth = 20 + valid['user'].value_counts().max()
        if served is with_them:  # Its own filter would hide the test items too.
            depth += train['user'].value_counts().max()
            lists = served.recommend(left_out, depth, exclude_known=False)
        else:
            known = {
                u: [i for i in own if i in served.items_]
                for u, own in histories.items()
            }
            lists = served.recommend_from_items(
                {u: i for u, i in known.items() if i}, depth
            )
        marked = lists.merge(pd.concat([train, valid]), how='left', indicator=True)
        top = marked[marked['_merge'] == 'left_only'].groupby('user').head(20)
        hits = top.merge(test)['user'].value_counts()
        return (hits / test['user'].value_counts()).fillna(0).mean()

    without = Recommender(**with_them.get_params() | {'split': 'given'})
    without.fit(frames[0].drop(train.index), valid=frames[1].drop(valid.index))
    trained, new = recall(with_them), recall(without)
    print(f'Recall@20 trained {trained:.4f}, new {new:.4f}, ratio {new / trained:.3f}')


if __name__ == '__main__':
    main(sys.argv[1])
