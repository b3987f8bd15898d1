"""Any source of interactions as a table: a file, a frame, a dataset or graphs."""

import copy
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.convert import to_table
from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    EdgeType,
    find_edge_type,
    global_targets,
    training_pairs,
)
from pyg_recdcl.data.forms import as_hetero, is_graph
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.catalog import DESCRIPTIONS, is_dataset_name, load_dataset
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.database.urls import describe, is_url
from pyg_recdcl.io.files.parts import is_pattern
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.items.reader import features_in_log
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_table, refuse_other_tables
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.pipeline.forgetting import Forgotten, not_naming, without_rows_of
from pyg_recdcl.pipeline.inputs.catalogue import (
    Catalogue,
    load_catalogue,
    load_user_features,
)


@dataclass
class Source:
    """A table, and what is known of where it came from.

    Attributes:
        table: The interactions.
        dataset: The dataset's name, if it is one.
        usual_split: How it is split unless times or the user decide otherwise.
        read_options: The options that it was read with, as they may be stored.
        prefers_time: Whether times, if there are any, decide the split.
        catalogue: The items' features, if there are any.
        user_features: What describes the users, if anything does.
        schema: How later sources must be read.
        graph: The graph that the table was made of, with its edge type, if any.
        forgotten: The users whose rows the table has lost, and that graph has not.
    """

    table: Interactions
    dataset: str | None
    usual_split: str
    read_options: dict[str, Any]
    prefers_time: bool = False
    catalogue: Catalogue | None = None
    user_features: UserFeatures | None = None
    schema: Schema = field(default_factory=Schema)
    graph: tuple[HeteroData, EdgeType] | None = None
    forgotten: tuple = ()


def load_source(
    source: Any,
    *,
    valid: Any = None,
    test: Any = None,
    split: str = 'auto',
    seeks_time: bool = False,
    repeats: bool | None = None,
    items: Any = None,
    item_features: Any = None,
    users: Any = None,
    user_features: Any = None,
    root: str | os.PathLike | None = None,
    edge_type: EdgeType | None = None,
    group: ProcessGroup = SINGLE_PROCESS,
    **read_options: Any,
) -> Source:
    """With ``seeks_time``, a file's times are used even if no option names them.
    ``repeats`` asks for that of a named dataset too, and so does the split ``last``."""
    options, has_parts = (
        given_options(read_options),
        valid is not None or test is not None,
    )
    _check_split(split, has_parts, options)
    asks_for_time = bool(options.get('time') or 'time_col' in options)
    allows_time = options.get('time') is not False
    dataset, usual_split, encoding = None, 'given', options.get('encoding')
    if names_a_dataset(source):
        refuse_other_tables(ReadOptions.create(options), 'A named dataset')
        with group.main_first():  # One download serves all.
            dataset = load_dataset(source, root)
            source, options, seeks_time = _read_dataset(dataset, options), {}, False
        usual_split = 'given' if has_parts else dataset.default_split
    graph = as_hetero(source) if is_graph(source) else None
    source, valid, test = graphs_as_tables(source, valid, test, edge_type, **options)
    by_visits = split == 'last'
    seeks_time = seeks_time or bool(repeats) or by_visits
    seeks_time = seeks_time and allows_time and split != 'random'
    request = make_request(ReadOptions.create(options), split == 'time', seeks_time)
    request.keeps_order = by_visits
    request.features = features_in_log(items, item_features, users, user_features)
    table = read_table(source, valid, test, request)
    if table.time is None and split == 'last':
        table.report.notes.append(
            "Took a user's last row as the latest. To go by a column, give --time-col."
        )
    elif table.time is None and asks_for_time and allows_time:
        table.report.notes.append('This source has no times.')
    return Source(
        table,
        None if dataset is None else dataset.name,
        usual_split if table.part is not None else 'random',
        _storable(options),
        prefers_time=seeks_time or (asks_for_time and allows_time),
        catalogue=load_catalogue(items, item_features, dataset, table, encoding),
        user_features=load_user_features(users, user_features, table, encoding),
        schema=_schema_of(table, options, request)
        if dataset is None
        else Schema(encoding=encoding),
        graph=None if graph is None else (graph, find_edge_type(graph, edge_type)),
    )


def source_without(source: Source, forgotten: Forgotten) -> Source:
    """What a training learns from, as if its files had no rows of the forgotten."""
    if not forgotten:
        return source
    table, features = source.table, source.user_features
    named = Vocabulary(table.events().users)
    if features is not None:
        named = named.extended(features.ids.ids)
    ids = forgotten.among(named.ids, lookalikes=True)
    table.report.notes[:] = not_naming(table.report.notes, ids)
    table = without_rows_of(table, ids)
    if not len(table):
        raise InputError(
            'Every interaction is of a forgotten user. Give another source, or lift '
            'that with "recdcl forget --lift".'
        )
    features = features and features.without(ids)
    return replace(source, table=table, user_features=features, forgotten=tuple(ids))


def _schema_of(
    table: Interactions, options: dict[str, Any], request: Request
) -> Schema:
    is_table = request.headers and 'user column' in table.report.details
    return Schema.of(
        table.report.details, options, request.headers[-1] if is_table else ()
    )


def _storable(options: dict[str, Any]) -> dict[str, Any]:
    """A joined table is only named. A query is left out, since it may hold a password
    or name a user who is to be forgotten."""
    kept = {name: value for name, value in options.items() if name != 'query'}
    return kept | ({'join': describe(options['join'])} if 'join' in options else {})


def _read_dataset(dataset: Any, options: dict[str, Any]) -> Interactions:
    """Options of the reader make it read the raw files again."""
    options = {name: value for name, value in options.items() if name != 'time'}
    if options and isinstance(dataset, InteractionDataset):
        dataset.download()
    return dataset.read(**options) if options else dataset.table


def _check_split(split: str, has_parts: bool, options: dict[str, Any]) -> None:
    if has_parts and split not in ('auto', 'given'):
        raise InputError(
            f'split (--split) {split} would discard the given validation or test '
            'pairs. Leave out one or the other.'
        )
    if split == 'time' and options.get('time') is False:
        raise InputError('A split by time needs times. Leave out --no-time.')


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were given. All but a joined table are plain data."""
    checked = ReadOptions.create(options)
    return {
        name: getattr(checked, name) for name, v in options.items() if v is not None
    }


def names_a_dataset(source: Any) -> bool:
    """A file or a folder of split files wins over a dataset of the same name."""
    if not isinstance(source, str) or is_url(source):
        return False
    path = Path(source).expanduser()
    if is_dataset_name(source):
        return not (path.is_file() or any(path.glob('*train*')))
    is_word = source != '-' and path.name == path.stem == source
    if is_word and not path.exists() and not is_pattern(path):
        raise InputError(
            f'{source} is neither a file nor a dataset. Check the path, or choose '
            f'from: {", ".join(DESCRIPTIONS)}.'
        )
    return False


def graphs_as_tables(
    source: Any, valid: Any, test: Any, edge_type: EdgeType | None, **options: Any
) -> tuple[Any, Any, Any]:
    """Whatever is no graph is returned as it is. A held-out graph gives its positive
    labelled pairs, or its edges if it has no labels."""
    held_out = [as_hetero(part) if is_graph(part) else part for part in (valid, test)]
    valid, test = (
        _held_out_table(part, edge_type, options) if is_graph(part) else part
        for part in held_out
    )
    if not is_graph(source):
        return source, valid, test
    data, later = as_hetero(source), next(filter(is_graph, held_out), None)
    edge_type = find_edge_type(data, edge_type)
    has_times = 'time' in data[edge_type]
    if later is not None:
        pairs = training_pairs(data, edge_type, later)
        if pairs is not None:
            data = _with_more_edges(data, edge_type, pairs)
    tables = to_table(data, edge_type, **options), valid, test
    if has_times and any(
        isinstance(t, Interactions) and t.time is None for t in tables
    ):
        tables[0].report.notes.append(
            'Times were not used: the labelled pairs of the graphs have none. To split '
            'by time, give the whole graph alone.'
        )
    return tables


def _held_out_table(
    data: HeteroData, edge_type: EdgeType | None, options: dict[str, Any]
) -> Interactions | None:
    edge_type = find_edge_type(data, edge_type)
    pairs = global_targets(data, edge_type)
    if pairs is None:
        return to_table(data, edge_type, **options)
    if not pairs.numel():
        return None
    label, time = map(data[edge_type].get, ('edge_label', 'edge_label_time'))
    is_positive, data = slice(None) if label is None else label > 0, copy.copy(data)
    del data[edge_type]
    data[edge_type].edge_index = pairs
    data[edge_type].edge_label = None if label is None else label[is_positive]
    data[edge_type].time = None if time is None else time[is_positive]
    return to_table(data, edge_type, min_rating=options.get('min_rating'))


def _with_more_edges(
    data: HeteroData, edge_type: EdgeType, pairs: Tensor
) -> HeteroData:
    """The new edges have no attributes, so they count once and no edge keeps a time."""
    store, data = data[edge_type], copy.copy(data)
    del data[edge_type]
    data[edge_type].edge_index = torch.cat([store.edge_index, pairs], dim=1)
    for name in ('edge_weight', *EDGE_COLUMNS):
        if name in store and not name.endswith('time'):
            ones = store[name].new_ones(pairs.size(1))
            data[edge_type][name] = torch.cat([store[name], ones])
    if 'rating' in store:
        unknown = torch.full([pairs.size(1)], torch.nan, device=pairs.device)
        data[edge_type].rating = torch.cat([store.rating.flatten(), unknown])
    return data
