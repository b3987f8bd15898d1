"""Training, validation and test graphs as the tables of a given split."""

import copy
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
from pyg_recdcl.io import Interactions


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
    label, data = data[edge_type].get('edge_label'), copy.copy(data)
    del data[edge_type]
    data[edge_type].edge_index = pairs
    data[edge_type].edge_label = None if label is None else label[label > 0]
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
