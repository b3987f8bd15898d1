"""Grows a batch's subgraph from its pairs, hop by hop."""

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.sampler import HeteroSamplerOutput

from pyg_recdcl.data.edges import EdgeType, contains
from pyg_recdcl.data.stored_graph import StoredAdjacency, StoredGraph
from pyg_recdcl.loader.neighbors import Neighbors
from pyg_recdcl.loader.options import (
    SamplingOptions,
    edge_odds,
    edge_times,
    node_times,
    reverse_relations,
)
from pyg_recdcl.loader.samplers import ByType, EdgeSampler

# The sources, targets and ids of a batch's edges, as three rows for each relation.
Edges = dict[EdgeType, Tensor]


class FanOutSampler(EdgeSampler):
    """Samples up to a number of neighbours for each node and relation, hop by hop, at
    a cost that depends on the batch alone.

    In a directional subgraph, a node that is reached in several hops has a copy, with
    a sample of its own, for each. The hops are then independent, which a product of
    them needs to be unbiased.

    With ``disjoint``, each seed grows a *tree* of its own. A node of the batch is
    known by its *key*, ``tree * num_nodes + node``. Otherwise all are in tree 0.

    Args:
        data: The graph.
        num_neighbors: The fan-outs of each relation, beginning with the edges from
            users to items and their reverse. -1 keeps every neighbour.
        options: How to sample.
        generator: The source of random numbers. Workers use their own.
        stored: The graph that has the edges, if ``data`` has none.
    """

    def __init__(
        self,
        data: HeteroData,
        num_neighbors: dict[EdgeType, list[int]],
        options: SamplingOptions,
        generator: torch.Generator | None,
        stored: StoredGraph | None = None,
    ) -> None:
        super().__init__(data, generator)
        self.num_neighbors = num_neighbors
        self.options = options
        self.disjoint = options.disjoint or options.time_attr is not None
        self.node_time = node_times(data, options.time_attr)
        self.both = list(num_neighbors)[:2]
        self.reverse = reverse_relations(data, self.both) if options.changed() else {}
        times = edge_times(data, options.time_attr, self.reverse)
        odds = edge_odds(data, options.weight_attr, self.reverse)
        self.arriving = {
            name: Neighbors(StoredAdjacency(stored, name))
            if stored is not None
            else Neighbors.from_edges(
                data[name].edge_index,
                self.num_nodes[name[2]],
                times.get(name),
                odds.get(name),
            )
            for name in num_neighbors
        }
        self._weight_sums = {
            name: self.arriving[name].running_sum(data[name].edge_weight)
            for name in self.both
            if times and 'edge_weight' in data[name]
        }

    def expand(self, seeds: ByType, times: ByType | None) -> HeteroSamplerOutput:
        hops = {name: [torch.arange(0)] for name in self.num_nodes}
        positions = [torch.arange(len(nodes)) for nodes in seeds.values()]
        first_tree = 0
        for (name, nodes), position in zip(seeds.items(), positions):
            tree = first_tree + position if self.disjoint else 0
            hops[name] = [tree * self.num_nodes[name] + nodes]
            first_tree += len(nodes)
        tree_time = None if times is None else torch.cat([times[n] for n in seeds])

        found = [
            self._hop(hops, n, tree_time)
            for n in range(len(self.num_neighbors[self.both[0]]))
        ]
        keys = {name: torch.cat(parts) for name, parts in hops.items()}
        edges = {
            name: torch.cat([hop[name] for hop in found], 1) for name in self.arriving
        }
        is_directional = self.options.subgraph_type == 'directional'
        if not is_directional:
            edges = self._completed(edges, keys, tree_time)
        out = HeteroSamplerOutput(
            dict(keys),
            *({name: rows[n] for name, rows in edges.items()} for n in range(3)),
        )
        if self.disjoint:
            out.batch = {}
            for name in keys:
                tree, out.node[name] = self._split(keys[name], name)
                out.batch[name] = torch.cat(positions)[tree]
        if is_directional:
            out.num_sampled_nodes = {name: [*map(len, hops[name])] for name in hops}
            out.num_sampled_edges = {
                name: [hop[name].size(1) for hop in found] for name in edges
            }
        return out

    def set_degrees(self, batch: HeteroData, seed_time: Tensor | None) -> None:
        """Sets the degrees of the batch's nodes, as of their seeds' times if any."""
        for name in self.both:
            store, neighbors = batch[name[2]], self.arriving[name]
            nodes = store.n_id.cpu()
            time = None if seed_time is None else seed_time[store.batch]
            degree = count = neighbors.degree(nodes, time)
            if (sums := self._weight_sums.get(name)) is not None:
                first = neighbors.edges.ptr[nodes]
                degree = sums[first + count] - sums[first]
            device = batch[name].edge_index.device
            store.neighbor_count = count.to(device)
            store.degree = degree.float().to(device)

    def _hop(
        self, hops: dict[str, list[Tensor]], hop: int, tree_time: Tensor | None
    ) -> Edges:
        """Draws the edges into the last hop's nodes, and appends the nodes reached."""
        drawn = {
            name: self._arrivals(name, hops[name[2]][hop], tree_time, fan_outs[hop])
            for name, fan_outs in self.num_neighbors.items()
        }
        edges = {}
        for node_type, parts in hops.items():
            names = [name for name in drawn if name[0] == node_type]
            sent = [drawn[name][0] for name in names]
            reached, local = torch.cat(sent or [torch.arange(0)]).unique(
                return_inverse=True
            )
            if self.options.subgraph_type == 'directional':
                local += sum(map(len, parts))
                parts.append(reached)
            else:
                parts.append(reached[~torch.isin(reached, torch.cat(parts))])
                local = _positions(torch.cat(parts), reached)[local]
            for name, source in zip(names, local.split([*map(len, sent)])):
                _, target, edge_ids = drawn[name]
                target += sum(map(len, hops[name[2]][:hop]))
                edges[name] = torch.stack([source, target, edge_ids])
        return edges

    def _arrivals(
        self,
        name: EdgeType,
        keys: Tensor,
        tree_time: Tensor | None,
        fan_out: int | None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Edges into the nodes ``keys``: their sources' keys, their targets' positions
        and their ids. Without a fan-out, these are all that time allows."""
        neighbors = self.arriving[name]
        tree, nodes = self._split(keys, name[2]) if self.disjoint else (None, keys)
        time = None if tree_time is None else tree_time[tree]
        if fan_out is None:
            target, places = neighbors.every(nodes, time)
        else:
            target, places = neighbors.draw(
                nodes, time, fan_out, self.options, self.generator
            )
        sources = neighbors.edges.sources_at(places)
        if tree is not None:
            sources += tree[target] * self.num_nodes[name[0]]
        return sources, target, neighbors.edges.ids_at(places)

    def _completed(self, drawn: Edges, keys: ByType, tree_time: Tensor | None) -> Edges:
        """All edges among the batch's nodes, or those drawn in either direction."""
        edges = {}
        for name in drawn:
            sources, target, ids = self._arrivals(name, keys[name[2]], tree_time, None)
            kept = torch.isin(sources, keys[name[0]])
            source = _positions(keys[name[0]], sources[kept])
            found = torch.stack([source, target[kept], ids[kept]])
            if self.options.subgraph_type == 'bidirectional':
                kept = contains(drawn[name][1:], found[1:])
                if name in self.reverse:
                    kept |= contains(drawn[self.reverse[name]][:2].flip(0), found[:2])
                found = found[:, kept]
            edges[name] = found
        return edges

    def _split(self, keys: Tensor, node_type: str) -> tuple[Tensor, Tensor]:
        size = max(self.num_nodes[node_type], 1)
        return keys // size, keys % size


def _positions(keys: Tensor, wanted: Tensor) -> Tensor:
    ordered, order = keys.sort()
    return order[torch.searchsorted(ordered, wanted)]
