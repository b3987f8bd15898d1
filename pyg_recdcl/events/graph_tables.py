"""The reader's side of ``to_graph`` and ``to_table``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch_geometric.data import HeteroData

from pyg_recdcl._options import spell
from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    EdgeType,
    check_pairs,
    contains,
    find_edge_type,
    global_targets,
    graph_size,
)
from pyg_recdcl.data.opinions import (
    DISLIKE,
    LIKE,
    NO_OPINION,
    edge_values,
    number_attributes,
    opinion_attributes,
)
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.io.columns.column import typed_column
from pyg_recdcl.io.interactions.cleaning import from_log
from pyg_recdcl.io.interactions.feedback import Feedback
from pyg_recdcl.io.items.reader import check_overlap, read_items
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_interactions
from pyg_recdcl.io.table import Interactions, ReadReport


def read_for_graph(source: Any, items: Any) -> tuple[Interactions, pd.Index, Any]:
    """The table, the ids of all items, and their sparse and dense features if there is
    an item table. Items that only this has come last."""
    table = source if isinstance(source, Interactions) else read_interactions(source)
    if items is None:
        return table, table.items, None
    described = items if isinstance(items, ItemTable) else read_items(items)
    check_overlap(described, table.items)
    ids = Vocabulary(table.items).extended(described.ids).ids
    return table, ids, ItemFeatures.fit(described).rows(ids)


def table_of_graph(
    data: HeteroData, edge_type: EdgeType | None, options: Mapping[str, Any]
) -> Interactions:
    """See :func:`~pyg_recdcl.data.to_table`."""
    reading = ReadOptions.create(options)
    edge_type = find_edge_type(data, edge_type)
    store, sizes = data[edge_type], graph_size(data, edge_type)
    pairs = check_pairs(store.edge_index, *sizes).cpu().numpy()
    if not pairs.size:
        raise InputError(f'The graph has no edges of type {edge_type}.')
    users, items = (
        pd.Index(list(data[node_type].get('raw_id', range(size))))
        for node_type, size in zip(edge_type[::2], sizes)
    )
    if (len(users), len(items)) != sizes:
        raise InputError(
            'raw_id does not have one id for each node of this graph. After '
            'subgraph(), set it to the kept ids, or delete it.'
        )
    report = ReadReport({'format': 'HeteroData'}, rows=pairs.shape[1])
    report.notes += _what_is_left_out(data, edge_type)
    names = {'edge_weight': 'amount'} | {name: name for name in EDGE_COLUMNS}
    if reading.time_col is not None:
        if not isinstance(store.get(str(reading.time_col)), torch.Tensor):
            raise InputError(
                f'The edges have no attribute {reading.time_col!r} to read times from.'
            )
        names[str(reading.time_col)] = names.pop('time')
    values = {
        new: store[old].detach().cpu().numpy()
        for old, new in names.items()
        if old in store
    }
    opinions, named = _read_opinions(store, reading, report)
    values |= named
    if reading.min_rating is not None:
        report.details['min rating'] = str(reading.min_rating)
    is_dislike = opinions == DISLIKE
    if 'amount' in values:  # A poor rating takes back no purchase.
        amount = values['amount']
        opinions[(amount == 0) & ~is_dislike] = NO_OPINION
        values['amount'] = np.where(is_dislike, amount.clip(max=0), amount)
        is_dislike |= amount < 0
    if is_dislike.any():
        values['is_dislike'] = is_dislike
    if (is_dislike | (opinions == NO_OPINION)).all():
        raise InputError(
            f'No interactions are left: no edge of type {edge_type} is a like. Check '
            'its labels, ratings and weights.'
        )
    part = store.part.cpu().numpy() if 'part' in store else None
    time = values.pop('time', None)
    log = Interactions(
        users, items, pairs, time, part, report, values, keeps_numbers=True
    ).select(opinions != NO_OPINION)

    return from_log(log)


def _what_is_left_out(data: HeteroData, edge_type: EdgeType) -> list[str]:
    user, _, item = edge_type
    targets, notes = global_targets(data, edge_type), []
    if targets is not None and not contains(data[edge_type].edge_index, targets).all():
        notes.append("Read edge_index alone, without the graph's edge_label_index.")
    if 'x' in data[item]:
        notes.append(
            f'The features x of {item!r} reach only a registered model with its own '
            'encoder. For others, give items= a DataFrame with a column of ids and a '
            'column of vectors.'
        )
    if 'x' in data[user]:
        notes.append(
            f'The features x of {user!r} reach only a registered model with its own '
            'encoder.'
        )
    return notes


def _read_opinions(
    store: Any, options: ReadOptions, report: ReadReport
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Returns what each edge of ``edge_index`` says, and the values of the attributes
    that ``options`` name as columns."""
    opinions = np.full(store.edge_index.size(1), LIKE, dtype=np.int8)
    if not (names := _attributes(store, options)):
        return opinions, {}

    columns = {}
    for role, name in names.items():
        cells = edge_values(store, name)
        cells = cells.sign() if role == 'label' else cells
        columns[role] = typed_column(pd.Index(cells.numpy()))
        report.details[f'{role} column'] = name
    request = make_request(options, False, False, is_addition=True)
    request.report = report
    feedback = Feedback(columns, request)
    for opinion, marks in (NO_OPINION, feedback.dropped), (DISLIKE, feedback.disliked):
        for reason, rows in marks.items():
            report.drop(reason, (rows & (opinions == LIKE)).sum())
            opinions[rows] = opinion
    return opinions, feedback.values


def _attributes(store: Any, options: ReadOptions) -> dict[str, str]:
    """The attribute that plays each role. With ``min_rating``, ``edge_label`` holds the
    ratings unless another attribute does."""
    found, names = number_attributes(store), opinion_attributes(store)
    if 'edge_label' in found and options.min_rating is not None:
        names.setdefault('rating', 'edge_label')
    if options.feedback is False:
        is_asked = options.min_rating is not None
        names = {r: n for r, n in names.items() if r == 'rating' and is_asked}
    for role in ('rating', 'weight', 'refund', 'event'):
        if (name := getattr(options, f'{role}_col')) is None:
            continue
        if name not in found:
            raise InputError(
                f'{spell(f"{role}_col")} must name an attribute with a number for each '
                f'edge, one of {found}, not {name!r}.'
            )
        names[role] = name
    if options.min_rating is not None and 'rating' not in names:
        raise InputError(
            f'{spell("min_rating")} needs a rating for each pair of the graph, as '
            f'rating or edge_label. Name another attribute as {spell("rating_col")}.'
        )
    if (options.event_weights or options.target_event) and 'event' not in names:
        raise InputError(f'Name the attribute with the kinds as {spell("event_col")}.')
    return names
