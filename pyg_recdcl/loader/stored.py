"""What the loader does differently for a stored graph."""

from typing import Any

import torch
from torch_geometric.data import HeteroData
from torch_geometric.sampler import EdgeSamplerInput

from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.data.stored_graph import StoredAdjacency, StoredGraph, without_edges
from pyg_recdcl.errors import InputError


def batch_template(
    graph: StoredGraph, num_neighbors: Any, **attributes: Any
) -> HeteroData:
    """The graph that PyG fills a sample into. It refuses the arguments that need
    ``attributes`` of edges."""
    if given := [name for name, value in attributes.items() if value is not None]:
        raise InputError(
            f'{" and ".join(given)} cannot apply to a StoredGraph, which has no times '
            'or weights. Sample from a HeteroData that has them.'
        )
    if num_neighbors is None:
        raise InputError(
            'A StoredGraph can only be read by sampling. Pass num_neighbors, such as '
            '[15, 10], or load a small one with to_data().'
        )
    data = without_edges(graph)
    data[RATES].rev_edge_type = REV_RATES[1]
    return data


class StoredPairs:
    """Stands in for PyG's copy of all pairs, and reads a batch's from the graph.

    Args:
        graph: The graph whose edges are the pairs.
        given: The labels and ids of the pairs, if they have any.
    """

    input_type = RATES

    def __init__(self, graph: StoredGraph, given: EdgeSamplerInput) -> None:
        self.edges = StoredAdjacency(graph, RATES)
        self.input_id, self.label = given.input_id, given.label

    def __getitem__(self, index: Any) -> EdgeSamplerInput:
        places = torch.as_tensor(index, dtype=torch.long)
        return EdgeSamplerInput(
            places if self.input_id is None else self.input_id[places],
            self.edges.sources_at(places),
            self.edges.targets_at(places % len(self.edges.sources)),
            None if self.label is None else self.label[places],
            input_type=self.input_type,
        )
