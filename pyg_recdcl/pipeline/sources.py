"""Any source of interactions as a table."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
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
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_table
from pyg_recdcl.pipeline.catalogue import Catalogue, load_catalogue

# Later files are read with these options of the first, if they have the role's column.
_CARRIED = {
    'time_col': None,
    'date_format': None,
    'feedback': None,
    'weight_col': 'weight',
    'event_col': 'event',
    'event_weights': 'event',
    'target_event': 'event',
    'rating_col': 'rating',
    'min_rating': 'rating',
}


@dataclass
class Source:
    """A table, and what is known of where it came from.

    Attributes:
        table: The interactions.
        dataset: The dataset's name, if it is one.
        usual_split: How it is split unless times or the user decide otherwise.
        read_options: The options that it was read with.
        prefers_time: Whether times, if there are any, decide the split.
        catalogue: The items' features, if there are any.
        as_pairs: Whether it was read as a run of checkpoint format 1 read it.
    """

    table: Interactions
    dataset: str | None
    usual_split: str
    read_options: dict[str, Any]
    prefers_time: bool = False
    catalogue: Catalogue | None = None
    as_pairs: bool = False


def load_source(
    source: Any,
    *,
    valid: Any = None,
    test: Any = None,
    split: str = 'auto',
    seeks_time: bool = False,
    repeats: bool | None = None,
    as_pairs: bool = False,
    items: Any = None,
    item_features: Any = None,
    root: str | os.PathLike | None = None,
    edge_type: EdgeType | None = None,
    **read_options: Any,
) -> Source:
    """With ``seeks_time``, a file's times are used even if no option names them.
    ``repeats`` asks for that of a named dataset too."""
    options = _checked(read_options)
    asks_for_time = bool(options.get('time') or 'time_col' in options)
    refuses_time = options.get('time') is False or as_pairs
    name, dataset, usual_split = None, None, 'given'
    if isinstance(source, HeteroData):
        source = to_table(source, edge_type)
    elif isinstance(source, str) and _names_a_dataset(source):
        dataset = load_dataset(source, root)
        name, usual_split = dataset.name, dataset.default_split
        seeks_time, of_files = False, {k: v for k, v in options.items() if k != 'time'}
        if of_files and isinstance(dataset, InteractionDataset):
            dataset.download()
        source = dataset.read(**of_files) if of_files else dataset.table
        options = {k: v for k, v in options.items() if k == 'time'}
    if valid is not None or test is not None:
        if split not in ('auto', 'given'):
            raise InputError(
                f'split (--split) {split} would discard the given validation or test '
                'pairs. Leave out one or the other.'
            )
        usual_split = 'given'
    if split == 'time' and options.get('time') is False:
        raise InputError('A split by time needs times. Leave out --no-time.')
    valid, test = (
        to_table(s, edge_type) if isinstance(s, HeteroData) else s
        for s in (valid, test)
    )
    seeks_time = (
        (seeks_time or bool(repeats)) and not refuses_time and split != 'random'
    )
    request = make_request(ReadOptions.create(options), split == 'time', seeks_time)
    if as_pairs:
        needed = {
            'time': split == 'time' or (split == 'last' and 'time_col' in options),
            'rating': 'min_rating' in options,
        }
        roles = ['user', 'item', *filter(needed.get, needed)]
        request = replace(request, roles=roles, optional=(), only_pairs=True)
    table = read_table(source, valid, test, request)
    if split == 'last' and table.time is None:
        table.report.notes.append(
            "Took a user's last row as the latest. To go by a column, give --time-col."
        )
    usual_split = usual_split if table.part is not None else 'random'
    prefers_time = (seeks_time or asks_for_time) and not refuses_time
    catalogue = load_catalogue(items, item_features, source, dataset, table, options)
    return Source(table, name, usual_split, options, prefers_time, catalogue, as_pairs)


def load_like(
    source: Any, earlier: dict[str, Any], has_times: bool, **options: Any
) -> Interactions:
    """Reads more data for a model. Where a source does not name its columns, they
    are those that ``earlier``, the options of the model's own source, chose."""
    if isinstance(source, HeteroData) or (
        isinstance(source, str) and _names_a_dataset(source)
    ):
        return load_source(source, **options).table
    options = _checked(options)
    carried = {k: v for k, v in earlier.items() if k in _CARRIED and k not in options}

    def read(**more: Any) -> Interactions:
        request = make_request(ReadOptions.create(options | more), False, has_times)
        if carried.get('feedback') is False:
            request.optional = [role for role in request.optional if role == 'time']
        hoped = filter(None, map(_CARRIED.get, carried))
        request.optional = [
            role
            for role in dict.fromkeys([*request.optional, *hoped])
            if role not in request.roles
        ]
        request.options, request.is_addition = (
            ReadOptions.create(carried | options | more),
            True,
        )
        return read_table(source, None, None, request)

    columns = {k: v for k, v in earlier.items() if k in ('user_col', 'item_col')}
    table = None
    if not columns or columns.keys() & options.keys():
        table = read()
    elif not (isinstance(source, str) and source == '-'):  # Which is read only once.
        with suppress(InputError):
            table = read()
        if (
            table is not None
            and table.report.details.get('user column', '').isdecimal()
        ):
            table = None
    if table is None:
        table = read(**columns)
        table.report.notes.append(f'Read the columns as in training: {columns}.')
    if 'min_rating' in carried and 'rating column' not in table.report.details:
        table.report.notes.append(
            'Training had a min_rating, but this data has no ratings to filter by.'
        )
    return table


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, as plain data."""
    checked = ReadOptions.create(options)
    return {
        name: getattr(checked, name) for name, v in options.items() if v is not None
    }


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
