"""What one wrong cell costs: python -m benchmarks.wrong_cells DATA [CELLS] [FOLDER]

The model recdcl learns Online Retail up to a day, and is updated with that day: once as
it was, and then with one seeded cell spoilt, CELLS times for each kind of error. Each
result is scored by Recall@20 on the next two weeks. FOLDER keeps the trained model.
"""

import copy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pyg_recdcl import Recommender

_DAY = pd.Timestamp('2011-09-12')  # With day and month swapped, it is 9 December.
_DATE = '%Y-%m-%d %H:%M:%S'


def _moved(**offset: int):
    return lambda cell: f'{pd.Timestamp(cell) + pd.DateOffset(**offset):{_DATE}}'


ERRORS = {
    'day and month swapped': (
        'InvoiceDate',
        lambda c: f'{c[:5]}{c[8:10]}-{c[5:7]}{c[10:]}',
    ),
    'a day late': ('InvoiceDate', _moved(days=1)),
    'ten days late': ('InvoiceDate', _moved(days=10)),
    'a year late': ('InvoiceDate', _moved(years=1)),
    'in the next century': ('InvoiceDate', _moved(years=100)),
    'ten years early': ('InvoiceDate', _moved(years=-10)),
    'no date': ('InvoiceDate', lambda _: ''),
    'a barcode as the quantity': ('Quantity', lambda _: '4006381333931'),
    'a wrong sign': ('Quantity', lambda cell: str(-int(cell))),
    'a mistyped customer': ('CustomerID', lambda cell: f'9{cell}'),
    'a mistyped item': ('StockCode', lambda cell: f'{cell}X9'),
    'a mistyped invoice': ('InvoiceNo', lambda cell: f'{cell}9'),
}


def main(data: str, cells: str = '2', folder: str | None = None) -> None:
    log = pd.read_csv(f'{data}/retail-log/invoices.csv.gz', dtype=str)
    log = log.dropna(subset='CustomerID')
    days = (pd.to_datetime(log['InvoiceDate']) - _DAY).dt.days
    past, day, future = log[days < 0], log[days == 0], log[days.between(1, 14)]
    if folder is not None and Path(folder).exists():
        trained = Recommender.load(folder).set_params(verbose=False)
    else:
        trained = Recommender('recdcl', verbose=False).fit(past, out=folder)

    future = future[future['Quantity'].astype(int) > 0]
    had = pd.MultiIndex.from_frame(log[days <= 0][['CustomerID', 'StockCode']])
    future = future[~pd.MultiIndex.from_frame(future[had.names]).isin(had)]
    future = future[
        future['CustomerID'].isin(past['CustomerID'][past['Quantity'].astype(int) > 0])
    ]
    targets = future.groupby('CustomerID')['StockCode'].agg(set)

    def recall(export: pd.DataFrame) -> float:
        lists = copy.deepcopy(trained).update(export).recommend(targets.index, k=20)
        lists = lists.groupby('user', sort=False)['item'].agg(set)
        return 100 * np.mean([len(a & b) / len(b) for a, b in zip(lists, targets)])

    clean, generator, moves = recall(day), np.random.default_rng(0), {}
    print(f'{len(day):,} rows, {len(targets):,} users, recall {clean:.2f}')
    for name, (column, spoil) in ERRORS.items():
        found = []
        for row in generator.choice(day.index, int(cells), replace=False):
            export = day.copy()
            export.loc[row, column] = spoil(export.loc[row, column])
            found.append(100 * (recall(export) / clean - 1))
        moves[name] = round(float(max(found, key=abs)), 2)
        print(f'{name}: {moves[name]:+.2f}%', flush=True)
    print(f'The largest move: {max(moves.values(), key=abs):+.2f}%')


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
