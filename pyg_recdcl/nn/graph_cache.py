"""Spares each step the preparation of a graph that has not changed."""

import weakref
from collections.abc import Mapping, Sequence
from itertools import zip_longest

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.data.event_log import EventLog, Segments
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoder_inputs import EncoderInputs
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.ops.dense import is_tracing


class Stamp:
    """Recognises tensors that are given again, without a transfer to a device or a
    wait for one. It goes by their identity and by torch's count of their changes.

    NumPy can change a CPU tensor without that count, so the contents of those are
    compared too, unless they are ``trusted``.
    """

    def __init__(self, tensors: Sequence[Tensor | None], trusted: bool) -> None:
        present = [tensor for tensor in tensors if tensor is not None]
        self._versions = _versions(tensors)
        self._references = [weakref.ref(tensor) for tensor in present]
        self._contents = [
            tensor.clone() if tensor.is_cpu and not trusted else None
            for tensor in present
        ]

    def matches(self, tensors: Sequence[Tensor | None]) -> bool:
        present = [tensor for tensor in tensors if tensor is not None]
        return self._versions == _versions(tensors) and all(
            reference() is tensor and (content is None or content.equal(tensor))
            for tensor, reference, content in zip(
                present, self._references, self._contents
            )
        )


def _versions(tensors: Sequence[Tensor | None]) -> list[object]:
    # Tensors of inference mode count no changes, so they get a mark that equals none.
    return [
        None if t is None else object() if t.is_inference() else t._version
        for t in tensors
    ]


class GraphCache:
    """Keeps the last graph that a module was given, for as long as it is given the
    same one."""

    def __init__(self, num_users: int, num_items: int) -> None:
        self.num_users = num_users
        self.num_items = num_items
        self.keep(None)

    def __reduce__(self) -> tuple:
        return GraphCache, (self.num_users, self.num_items)  # Copies start empty.

    def keep(self, graph: InteractionGraph | None) -> None:
        self._graph = graph
        self._stamp: Stamp | None = None
        self._encoder_inputs: tuple[Stamp, EncoderInputs] | None = None

    def encoder_inputs(
        self,
        data: HeteroData,
        edge_type: EdgeType,
        device: torch.device,
        encoder: torch.nn.Module,
    ) -> EncoderInputs:
        """A whole graph's inputs. Their copy on an accelerator is kept."""
        given = EncoderInputs.tensors_of(data, encoder)
        if device.type == 'cpu' or _is_transient(given):
            return EncoderInputs(data, edge_type, device, encoder)
        if self._encoder_inputs is not None:
            stamp, kept = self._encoder_inputs
            is_alike = (kept.edge_type, kept.device) == (edge_type, device)
            if is_alike and stamp.matches(given):
                return kept
        inputs = EncoderInputs(data, edge_type, device, encoder)
        self._encoder_inputs = Stamp(given, trusted='whole_graph' in data), inputs
        return inputs

    def __call__(
        self,
        device: torch.device,
        edge_index: Tensor | InteractionGraph,
        edge_weight: Tensor | None = None,
        columns: Mapping[str, Tensor] | None = None,
        item_inputs: ItemInputs | None = None,
        event_log: EventLog | None = None,
        is_from_loader: bool = False,
        segments: Segments | None = None,
    ) -> InteractionGraph:
        if isinstance(edge_index, InteractionGraph):
            return edge_index
        if isinstance(edge_index, SampledGraph):
            raise InputError('This needs the whole graph, not a sampled batch of it.')
        if isinstance(edge_index, StoredGraph):
            raise InputError(
                'This needs a graph in memory, not a StoredGraph. Take batches from '
                'InteractionLoader(graph, num_neighbors=[15, 10]), or load a small '
                'graph with to_data().'
            )
        given = [edge_index, edge_weight, *(columns or {}).values()]
        given += item_inputs.tensors() if item_inputs else []
        given += _tensors_of(event_log)
        is_transient = _is_transient(given)
        graph = None if is_transient else self._graph
        if graph and not _has_same_names(graph, columns, segments):
            graph = None
        stamp = self._stamp
        if graph and graph.device == device and stamp and stamp.matches(given):
            return graph

        if isinstance(edge_index, Tensor):
            edge_index = edge_index.to(device)
        if edge_weight is not None:
            edge_weight = edge_weight.float().to(device)
        item_inputs = item_inputs and item_inputs.to(device)
        if not graph or not _holds(
            graph, edge_index, edge_weight, columns, item_inputs, event_log
        ):
            graph = InteractionGraph(
                edge_index,
                self.num_users,
                self.num_items,
                edge_weight,
                columns,
                item_inputs and item_inputs.to(device, copy=True),
                event_log,
                segments,
            )
        if not is_transient:
            self._graph = graph
            # On a CPU, comparing the contents costs neither a transfer nor a wait.
            self._stamp = None if device.type == 'cpu' else Stamp(given, is_from_loader)
        return graph


def _is_transient(tensors: Sequence[Tensor | None]) -> bool:
    """Whether these are traced or need gradients, so that nothing may be cached."""
    return is_tracing() or any(getattr(t, 'requires_grad', False) for t in tensors)


def _has_same_names(
    graph: InteractionGraph,
    columns: Mapping[str, Tensor] | None,
    segments: Segments | None,
) -> bool:
    """Whether the graph has the same names of columns, and the same segments."""
    if (columns or {}).keys() != graph.columns.keys():
        return False
    return (
        graph.segments is None if segments is None else segments.equals(graph.segments)
    )


def _holds(
    graph: InteractionGraph,
    edge_index: Tensor,
    edge_weight: Tensor | None,
    columns: Mapping[str, Tensor] | None,
    item_inputs: ItemInputs | None,
    event_log: EventLog | None,
) -> bool:
    """Whether the graph was made of these and of nothing else."""
    inputs = item_inputs or ItemInputs((graph.num_items, 0))
    tensors = [
        (graph.edge_index, edge_index),
        (graph.edge_weight, edge_weight),
        *((graph.columns[name], v.cpu()) for name, v in (columns or {}).items()),
        *zip_longest(graph.item_inputs.tensors(), inputs.tensors()),
        *zip_longest(_tensors_of(graph.event_log), _tensors_of(event_log)),
    ]
    return all(_equal(kept, given) for kept, given in tensors)


def _tensors_of(log: EventLog | None) -> list[Tensor]:
    return [] if log is None else [log.pairs, log.time]


def _equal(kept: Tensor | None, given: Tensor | None) -> bool:
    if kept is None or not isinstance(given, Tensor):
        return kept is given
    return kept.device == given.device and torch.equal(kept, given)
