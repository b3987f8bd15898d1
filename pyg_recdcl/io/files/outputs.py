"""Tells an earlier output, which may be replaced, from a file or table of the user's.

The content decides, so an output is still known after a copy or an upgrade.
"""

import json
import re
from collections.abc import Callable, Collection
from itertools import islice
from pathlib import Path

import pandas as pd
from pyarrow import parquet

from pyg_recdcl.errors import InputError

SAMPLE_ROWS = 200
_LIST_COLUMNS = (
    'user', 'query', 'item', 'score', 'rank', 'source', 'title', 'promoted', 'reason',
)  # fmt: skip
_PLACE = re.compile(r'_\d+$')  # A wide list has item_1, item_2 and so on.


def not_ours(name: object) -> InputError:
    return InputError(
        f'{name} holds something other than an earlier output of this kind, so nothing '
        'was changed. Write elsewhere, or replace it with overwrite (--overwrite).'
    )


def refuse_foreign(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Raises if replacing ``path`` would lose what this program did not write."""
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        if is_ours(path):
            return
    except PermissionError:
        raise
    except Exception:  # Each format's parser has errors of its own.
        pass
    raise not_ours(path)


def is_earlier_output(
    old: pd.DataFrame, new: pd.DataFrame, optional_columns: Collection[str] = ()
) -> bool:
    """Whether the first rows of a table are an earlier version of ``new``: they have
    the same columns, or both are ranked lists and ``old`` has no column of its own."""
    before, after = ({str(name).lstrip("'") for name in frame} for frame in (old, new))
    if before == after == {'user', 'item', 'score'}:
        # A log of ratings may have these columns too, but it holds stars.
        is_float = old['score'].dtype.kind == new['score'].dtype.kind
        return not _are_stars(old['score']) or (is_float and _are_stars(new['score']))
    if not before or before == after:
        return True
    known = {*after, *_LIST_COLUMNS, *optional_columns}
    known |= {_PLACE.sub('', name) for name in known}
    is_known = all(name in known or _PLACE.sub('', name) in known for name in before)
    return is_known and _is_list(before) and (_is_list(after) or not after)


def first_rows(path: Path) -> pd.DataFrame:
    """The start of a file that is laid out as ``write_table`` does it."""
    ending = path.suffix.lower()
    if ending == '.parquet':
        with parquet.ParquetFile(path) as table:
            empty = table.schema_arrow.empty_table()
            return next(table.iter_batches(SAMPLE_ROWS), empty).to_pandas()
    if ending == '.xlsx':
        (sheet,) = pd.read_excel(path, sheet_name=None, nrows=SAMPLE_ROWS).values()
        # A sheet does not tell 4.0 from 4.
        return sheet.astype(dict.fromkeys(sheet.select_dtypes('integer'), float))
    if ending in ('.csv', '.tsv'):
        return pd.read_csv(
            path, sep=',' if ending == '.csv' else '\t', nrows=SAMPLE_ROWS
        )
    with path.open(encoding='utf-8') as file:
        lines = [line.strip(',\n') for line in islice(file, SAMPLE_ROWS)]
    if ending == '.json':
        lines.remove('[')  # Any other JSON file, such as a model's, fails here.
    return pd.DataFrame([json.loads(line) for line in lines if line != ']'])


def _is_list(columns: set[str]) -> bool:
    is_ranked = {'score', 'rank'} <= columns or 'item_1' in columns
    return is_ranked and bool(columns & {'user', 'query'})


def _are_stars(scores: pd.Series) -> bool:
    numbers = pd.to_numeric(scores.dropna(), errors='coerce')
    return len(numbers) > 0 and not (numbers % 0.5 > 0).any()
