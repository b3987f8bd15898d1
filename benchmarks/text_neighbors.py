"""Exact TF-IDF neighbours as a baseline: python -m benchmarks.text_neighbors DIR

DIR holds a model with features. An item's score is the sum of its cosines, or of their
squares, with all the user's items. This takes memory for items times items.
"""

import sys
from pathlib import Path

import torch

from benchmarks.records import in_percent, write_record
from pyg_recdcl._pairs import TEST
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.store.storage import load_fitted


def main(folder: str) -> None:
    fitted = load_fitted(Path(folder), torch.device('cpu'))
    data = fitted.data
    features = data.features.rows(data.items.ids)[0]
    cosines = torch.from_numpy((features @ features.T).toarray())
    histories = fitted.model.graph(data.graph()).user_items
    evaluator, results = Evaluator(data.graph(TEST)), {}
    for label, weights in {'cosine': cosines, 'squared': cosines.square()}.items():
        scores = evaluator(lambda users, w=weights: histories.select(users).matmul(w))
        results[label] = in_percent(scores)
    name = Path(folder).name
    write_record(
        f'{name}-tfidf', f'python -m benchmarks.text_neighbors OUT/{name}', results
    )
    print(name, results, flush=True)


if __name__ == '__main__':
    main(sys.argv[1])
