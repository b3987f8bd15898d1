"""Any source of interactions as a table."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch_geometric.data import HeteroData

from pyg_recdcl.data import (
    to_table,
)
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.catalog import DESCRIPTIONS, is_dataset_name, load_dataset
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions, read_interactions


@dataclass
class Source:
    """A table, the name of its dataset if it is one, and how it is usually split."""

    table: Interactions
    dataset: str | None
    usual_split: str
    read_options: dict[str, Any]


def load_source(
    source: Any,
    *,
    valid: Any = None,
    test: Any = None,
    split: str = 'auto',
    root: str | os.PathLike | None = None,
    edge_type: EdgeType | None = None,
    **read_options: Any,
) -> Source:
    options = {name: value for name, value in read_options.items() if value is not None}
    name, usual_split = None, 'given'
    if isinstance(source, HeteroData):
        source = to_table(source, edge_type)
    elif isinstance(source, str) and _names_a_dataset(source):
        dataset = load_dataset(source, root)
        name, usual_split = dataset.name, dataset.default_split
        if options and isinstance(dataset, InteractionDataset):
            dataset.download()
        source, options = dataset.read(**options) if options else dataset.table, {}
    if valid is not None or test is not None:
        if split not in ('auto', 'given'):
            raise InputError(
                f'split (--split) {split} would discard the given validation or test '
                'pairs. Leave out one or the other.'
            )
        usual_split = 'given'
    valid, test = (
        to_table(s, edge_type) if isinstance(s, HeteroData) else s
        for s in (valid, test)
    )
    with_time = split == 'time' or (split == 'last' and 'time_col' in options)
    table = read_interactions(
        source, valid=valid, test=test, with_time=with_time, **options
    )
    if split == 'last' and table.time is None:
        table.report.notes.append(
            "Took a user's last row as the latest. To go by a column, give --time-col."
        )
    return Source(
        table, name, usual_split if table.part is not None else 'random', options
    )


def load_like(source: Any, earlier: dict[str, Any], **options: Any) -> Interactions:
    """Reads more data for a model. Where a source does not name its columns, they
    are those that ``earlier``, the options of the model's own source, chose."""
    columns = {k: v for k, v in earlier.items() if k in ('user_col', 'item_col')}
    table = None
    if not columns or columns.keys() & options.keys():
        table = load_source(source, **options).table
    elif not (isinstance(source, str) and source == '-'):  # Which is read only once.
        with suppress(InputError):
            table = load_source(source, **options).table
        if (
            table is not None
            and table.report.details.get('user column', '').isdecimal()
        ):
            table = None
    if table is None:
        table = load_source(source, **columns, **options).table
        table.report.notes.append(f'Read the columns as in training: {columns}.')
    if 'min_rating' in earlier and 'min_rating' not in options:
        table.report.notes.append(
            'Training had a min_rating; this data was not filtered.'
        )
    return table


def _names_a_dataset(source: str) -> bool:
    """A file or a folder of split files wins over a dataset of the same name."""
    path = Path(source).expanduser()
    if is_dataset_name(source):
        return not (path.is_file() or any(path.glob('*train*')))
    if source != '-' and path.name == path.stem == source and not path.exists():
        raise InputError(
            f'{source} is neither a file nor a dataset. Check the path, or choose '
            f'from: {", ".join(DESCRIPTIONS)}.'
        )
    return False
