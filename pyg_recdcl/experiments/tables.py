"""A comparison as text, Markdown, LaTeX or CSV."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pyg_recdcl._atomic import atomic_path
from pyg_recdcl._messages import printable
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.io import write_table

_LATEX = {
    '\\': r'\textbackslash{}',
    '~': r'\textasciitilde{}',
    '^': r'\textasciicircum{}',
    '±': r'$\pm$',
    '<': '$<$',
    '>': '$>$',
    **{char: f'\\{char}' for char in '&%$#_{}'},
}


def format_table(table: pd.DataFrame, style: str = 'text') -> str:
    r"""Returns the result of :func:`compare` or :func:`ablate`, with scores in
    percent, as ``'text'``, ``'markdown'`` or ``'latex'``."""
    refuse_unknown([style], ['text', 'markdown', 'latex'], 'style')
    records = table.to_dict('records')
    cells = [_cells(record) for record in records]
    names = [name for name in cells[0] if any(row[name] for row in cells)]
    rows = [names, *([printable(row[name]) for name in names] for row in cells)]
    caption = _caption(table)
    if style == 'text':
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ['  '.join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return '\n'.join([*lines, '', caption])
    if style == 'markdown':
        head, *body = _joined(
            rows, lambda t: re.sub(r'([\\|*<>`\[])', r'\\\1', t), '| {} |', ' | '
        )
        return '\n'.join(
            [head, '|---' * len(names) + '|', *body, '', caption.replace('*', r'\*')]
        )
    head, *body = _joined(rows, _latex, r'{} \\', ' & ')
    start = rf'\begin{{tabular}}{{l{"r" * (len(names) - 1)}}}'
    lines = [
        start,
        r'\toprule',
        head,
        r'\midrule',
        *body,
        r'\bottomrule',
        r'\end{tabular}',
    ]
    return '\n'.join([f'% {printable(caption)}', *lines])


def save_tables(table: pd.DataFrame, folder: Path) -> None:
    write_table(table, folder / 'results.csv', overwrite=True)
    for name, style in (('results.md', 'markdown'), ('results.tex', 'latex')):
        with atomic_path(folder / name) as partial:
            partial.write_text(format_table(table, style) + '\n', encoding='utf-8')


def _cells(row: dict) -> dict[str, str]:
    def number(name: str, pattern: str, factor: float = 1) -> str:
        return '' if pd.isna(row.get(name)) else pattern.format(row[name] * factor)

    def score(name: str) -> str:
        return number(name, '{:.2f}', 100) + number(f'{name}_std', ' ± {:.2f}', 100)

    paper = [score(f'paper_{name}@20') for name in ('recall', 'ndcg')]
    usual = 'recall@20', 'ndcg@20', 'paper_recall@20', 'paper_ndcg@20'
    others = [n for n in row if re.fullmatch(r'\w+@\d+', n) and n not in usual]
    return {
        'Model': str(row['model']) + ' *' * row['cut_short'],
        'Preset': row['preset'],
        'Size': number('size', '{:.0f}'),
        'Recall@20': score('recall@20'),
        'NDCG@20': score('ndcg@20'),
        **{name: score(name) for name in others},
        'Gain': number('gain', '{:+.1%}') if row.get('gain') else '',
        'p': '<0.001' if row.get('p_value', 1) < 0.001 else number('p_value', '{:.3f}'),
        'Seconds': number('seconds', '{:.0f}'),
        'Paper': ' / '.join(filter(None, paper)),
        'Chosen': row.get('chosen', ''),
    }


def _caption(table: pd.DataFrame) -> str:
    if 'seeds' not in table.attrs:
        return 'Test scores in percent.'
    seeds, baseline = table.attrs['seeds'], table.attrs['baseline']
    data = table.attrs['runs'][baseline][0]['data']
    over = f'mean ± deviation over seeds {seeds}' if seeds[1:] else f'seed {seeds[0]}'
    cuts = table.attrs.get('cuts', 1)
    if cuts > 1:
        over = f'mean ± deviation over {cuts} successive periods, seeds {seeds}'
    unit = 'run' if cuts > 1 else 'seed' if seeds[1:] else 'user'
    cut = ' * A limit or an error ended a run.' * bool(table['cut_short'].any())
    return (
        f'Test scores in percent, {over}. Gain and p: Recall@20 against '
        f'{printable(baseline)}, t-test paired by {unit}. '
        f'{data["users"]:,} users, {data["items"]:,} items, {data["interactions"]:,} '
        f'interactions, checksum {data["checksum"]}, '
        f'{data["split"]["method"]} split.{cut}'
    )


def _joined(
    rows: list[list[str]], escape: Callable[[str], str], line: str, sep: str
) -> list[str]:
    return [line.format(sep.join(map(escape, row))) for row in rows]


def _latex(text: str) -> str:
    return ''.join(_LATEX.get(char, char) for char in text)
