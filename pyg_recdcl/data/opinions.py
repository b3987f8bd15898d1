"""Labels and ratings on a graph's edges, judged by the reader of tables."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._options import spell
from pyg_recdcl.data.degrees import mirror_order
from pyg_recdcl.data.edges import EdgeType, contains, find_edge_type
from pyg_recdcl.data.relations import copies_of
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.interactions.events import merge_events
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

LIKE, NO_OPINION, DISLIKE = range(3)
_DEFAULTS = ReadOptions()
_JUDGED = {'edge_label', 'label', 'rating'}


def read_opinions(
    store: Any, options: ReadOptions | None = None, report: ReadReport | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Returns what each edge of ``edge_index`` says, and the values of the attributes
    that ``options`` name as columns."""
    options, report = options or _DEFAULTS, report or ReadReport()
    opinions = np.full(store.edge_index.size(1), LIKE, dtype=np.int8)
    if not (names := _attributes(store, options)):
        return opinions, {}
    # The readers take long to import, and most graphs need none.
    from pyg_recdcl.io.columns.column import typed_column
    from pyg_recdcl.io.interactions.feedback import Feedback
    from pyg_recdcl.io.reader import make_request

    columns = {}
    for role, name in names.items():
        cells = store[name].detach().cpu().reshape(-1).double()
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


def liked_edges(
    data: HeteroData, edge_type: EdgeType | None
) -> tuple[HeteroData, Tensor | slice]:
    """The graph without the edges whose label or rating says no, in the relation and
    in its reverse, and which of the relation's edges are left."""
    edge_type = find_edge_type(data, edge_type)
    store = data[edge_type]
    names = _attributes(store, _DEFAULTS).values() if _JUDGED & set(store) else ()
    if all((store[name] > 0).all() for name in names):
        return data, slice(None)
    edges, opinions = store.edge_index, read_opinions(store)[0]
    is_kept = torch.from_numpy(opinions == LIKE).to(edges.device)
    is_kept &= ~contains(rejected_pairs(edges, opinions, store.get('time')), edges)
    kept = {edge_type: is_kept}
    for name, copied in copies_of(data, edge_type, edges).items():
        order = mirror_order(edges, copied.flip(0))
        if order is not None:
            kept[name] = is_kept[order]
    liked = data.edge_subgraph(kept)
    if 'edge_label_index' in store:  # These are about other pairs than the edges.
        liked[edge_type].update({k: v for k, v in store.items() if 'edge_label' in k})
    return liked, is_kept


def rejected_pairs(edges: Tensor, opinions: np.ndarray, time: Tensor | None) -> Tensor:
    """The pairs whose last word is a dislike."""
    if not (opinions == DISLIKE).any():
        return edges[:, :0]
    counted = np.flatnonzero(opinions != NO_OPINION)
    columns = {'is_dislike': opinions[counted] == DISLIKE}
    if time is not None:
        columns['time'] = time.cpu().numpy()[counted]
    rows, _, is_liked = merge_events(edges.cpu().numpy()[:, counted], columns)
    return edges[:, counted[rows[~is_liked]]]


def _attributes(store: Any, options: ReadOptions) -> dict[str, str]:
    """The attribute that plays each role. ``edge_label`` is about the edges unless it
    labels other pairs, and holds ratings if it has more than yes and no."""
    edges = store.edge_index
    found = [
        name
        for name, value in store.items()
        if isinstance(value, Tensor)
        and value.shape in ((edges.size(1),), (edges.size(1), 1))
        and (name != 'edge_label' or _labels_edges(store))
    ]
    names = {}
    if 'edge_label' in found:
        names['label'] = 'edge_label'
        if options.min_rating is not None:
            names['rating'] = 'edge_label'
    elif 'label' in found and (store.label.abs() <= 1).all():
        names['label'] = 'label'
    if 'rating' in found:
        names['rating'] = 'rating'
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


def _labels_edges(store: Any) -> bool:
    return torch.equal(
        store.get('edge_label_index', store.edge_index), store.edge_index
    )
