"""Bought together on Online Retail: python -m benchmarks.together DATA

A model learns the log up to a moment. Each order of the next tenth of the purchases
then gives a cart of one or three of its items, and precision@5 is the share of five
answers that are among its other items. The constants of ``BoughtTogether`` were chosen
on the ninth tenth, and the last tenth is the test.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import torch
from torch import Tensor

from benchmarks.records import write_record
from pyg_recdcl import Recommender
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.together import BoughtTogether

PERIODS = {'valid': (0.8, 0.9), 'test': (0.9, 1.0)}
_K, _CART_SIZES, _DRAWS = 5, (1, 3), 5


def read_purchases(data: str) -> pd.DataFrame:
    log = pd.read_csv(
        Path(data, 'retail-log/invoices.csv.gz'), dtype={'InvoiceNo': str}
    )
    log = log[log['CustomerID'].notna() & (log['Quantity'] > 0)]
    return pd.DataFrame(
        {
            'user': log['CustomerID'].astype(int),
            'item': log['StockCode'],
            'timestamp': pd.to_datetime(log['InvoiceDate']),
            'invoice': log['InvoiceNo'],
        }
    )


def split(log: pd.DataFrame, period: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The purchases before a period, and those in it."""
    start, end = log['timestamp'].quantile(PERIODS[period])
    is_past = log['timestamp'] <= start
    return log[is_past], log[~is_past & (log['timestamp'] <= end)]


def fit(past: pd.DataFrame) -> Fitted:
    """The quickest model, since only its events are read."""
    return Recommender('pop', verbose=False).fit(past.drop(columns='invoice'))._fitted


def invoices(log: pd.DataFrame, items: Vocabulary) -> Tensor:
    """Ones for the known items of each invoice."""
    row, ids = pd.factorize(log['invoice'])
    col = items.find(log['item'])
    matrix = torch.zeros(len(ids), len(items))
    matrix[row[col >= 0], col[col >= 0]] = 1
    return matrix


def precision(
    score: Callable[[SparseRows], Tensor], orders: Tensor, size: int
) -> float:
    """In percent, over seeded draws of a cart from each order that has more items."""
    orders = orders[orders.sum(1) > size]
    generator, total = torch.Generator().manual_seed(0), 0.0
    rows = torch.arange(len(orders)).repeat_interleave(size)
    for _ in range(_DRAWS):
        items = orders.multinomial(size, generator=generator)
        carts = SparseRows.from_pairs(
            torch.stack([rows, items.flatten()]), orders.shape
        )
        scores, best = score(carts).scatter_(1, items, -torch.inf).topk(_K)
        total += float((orders.gather(1, best) * scores.isfinite()).mean())
    return round(100 * total / _DRAWS, 2)


def measure(log: pd.DataFrame, period: str) -> dict:
    past, future = split(log, period)
    fitted = fit(past)
    started = time.process_time()
    together = BoughtTogether(fitted)
    seconds = time.process_time() - started
    earlier, later = (invoices(part, fitted.data.items) for part in (past, future))
    counts, sales = earlier.T @ earlier, earlier.sum(0)
    methods = {
        'bought_together': together,
        'co_purchase_counts': lambda carts: carts.matmul(counts),
        'best_sellers': lambda carts: sales.repeat(carts.num_rows, 1),
    }
    return {
        'orders': [int((later.sum(1) > size).sum()) for size in _CART_SIZES],
        **{
            name: [precision(score, later, size) for size in _CART_SIZES]
            for name, score in methods.items()
        },
        'build_seconds': round(seconds, 2),
    }


def main(data: str) -> None:
    log = read_purchases(data)
    results = {'cart_sizes': _CART_SIZES} | {p: measure(log, p) for p in PERIODS}
    print(results)
    write_record('together', 'python -m benchmarks.together DATA', results)


if __name__ == '__main__':
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
