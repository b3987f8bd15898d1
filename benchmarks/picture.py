"""The README's picture: python -m benchmarks.picture OUT.png RESULTS.csv ...

Each CSV comes from recdcl compare. A model that is in several is taken from the first.
"""

import sys

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from pyg_recdcl.experiments.paper import reported


def main(out: str, *tables: str) -> None:
    rows = pd.concat(map(pd.read_csv, tables))
    rows['model'] = rows['model'].str.removesuffix(':fast')
    is_ours = rows['model'].str.startswith('recdcl') & (rows['preset'] == 'fast')
    # A peer that a time limit cut short would flatter us.
    rows = rows[(is_ours | ~rows['cut_short']) & (rows['model'] != 'pop')]
    figure = Figure(figsize=(7, 3.8), layout='constrained')
    axes = figure.subplots()
    for row in rows.drop_duplicates('model').to_dict('records'):
        place = row['seconds'], 100 * row['recall@20']
        color = 'C3' if row['model'].startswith('recdcl') else 'C0'
        size = '' if pd.isna(row['size']) else f' ({row["size"]:.0f})'
        axes.plot(*place, 'o', color=color)
        side = {'xytext': (-7, -3), 'textcoords': 'offset points', 'ha': 'right'}
        if row['model'] == 'recdcl-hybrid':  # Clear of the default's label.
            side |= {'xytext': (7, -3), 'ha': 'left'}
        axes.annotate(row['model'] + size, place, color=color, **side)
    paper = 100 * reported('recdcl', 'recdcl', 'beauty')[0]
    axes.axhline(paper, color='0.5', linestyle='--', linewidth=1)
    axes.annotate(
        "the paper's RecDCL (2048), as it reports", (4.3, paper - 0.22), color='0.4'
    )
    axes.set(xscale='log', xlim=(4, 3000), ylim=(12, 16.5), ylabel='test Recall@20 (%)')
    axes.set(
        xlabel='seconds on two CPU cores',
        title='Amazon Beauty, one split (embedding size in brackets)',
    )
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.grid(alpha=0.3)
    figure.savefig(out, dpi=130)


if __name__ == '__main__':
    main(*sys.argv[1:])
