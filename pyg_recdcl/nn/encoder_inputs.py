"""The inputs of a user's own encoder, and the checks of its output."""

import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import mirror_order
from pyg_recdcl.data.edges import EdgeType, is_sampled, reverse_types
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.sampled_graph import Seeds


class EncoderInputs:
    """The ``x_dict`` and ``edge_index_dict`` of a graph or of a sampled batch, with
    all node and edge types, on the model's device. In a graph without any ``x``, a
    node's ``x`` is its number. ``attributes`` has the edge attributes that the encoder
    asks for, by the names of its arguments."""

    def __init__(
        self,
        data: HeteroData,
        edge_type: EdgeType,
        device: torch.device,
        encoder: torch.nn.Module,
    ) -> None:
        self.data, self.edge_type, self.device = data, edge_type, device
        self.x_dict, self.edge_index_dict = (
            {key: tensor.to(device) for key, tensor in tensors.items()}
            for tensors in _dictionaries(data)
        )
        self.attributes = {
            name: {key: tensor.to(device) for key, tensor in tensors.items()}
            for name, tensors in _edge_attributes(data, encoder).items()
        }
        if not is_sampled(data, edge_type):
            for name in self.attributes.keys() & {'edge_weight', 'edge_weight_dict'}:
                _mirror_weights(self.attributes[name], data, edge_type)
        self._has_features = bool(self.x_dict)
        self.x_dict = self.x_dict or {
            name: store.get('n_id', torch.arange(store.num_nodes)).to(device)
            for name, store in data.node_items()
        }
        self._seeds = (
            Seeds(data, edge_type, device) if is_sampled(data, edge_type) else None
        )

    @staticmethod
    def tensors_of(
        data: HeteroData, encoder: torch.nn.Module | None = None
    ) -> list[Tensor]:
        attributes = {} if encoder is None else _edge_attributes(data, encoder)
        parts = [*_dictionaries(data), *attributes.values()]
        return [tensor for part in parts for tensor in part.values()]

    def embed_all(self, encoder: torch.nn.Module, width: int) -> tuple[Tensor, Tensor]:
        """The encoder's embeddings of all the users and of all the items here."""
        attributes = {name: dict(values) for name, values in self.attributes.items()}
        try:
            out = encoder(dict(self.x_dict), dict(self.edge_index_dict), **attributes)
        except (KeyError, IndexError, RuntimeError, ValueError) as error:
            if self._has_features or isinstance(error, torch.cuda.OutOfMemoryError):
                raise
            raise InputError(
                f'The encoder failed ({error!r}) on a graph without features, which '
                f"has {list(self.edge_index_dict)} and each node's number as x. "
                'For features or other relations, train on a HeteroData that has them.'
            ) from error
        user, _, item = self.edge_type
        return self._checked(out, user, width), self._checked(out, item, width)

    def embed(
        self, encoder: torch.nn.Module, width: int, users: Tensor, items: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The embeddings of some users and items, under the whole graph's numbering."""
        if self._seeds is not None:
            users, items = self._seeds.locate(users, items)
        user_emb, item_emb = self.embed_all(encoder, width)
        return user_emb.index_select(0, users), item_emb.index_select(0, items)

    def _checked(self, out: Any, node_type: str, width: int) -> Tensor:
        emb = out.get(node_type) if isinstance(out, Mapping) else None
        if not isinstance(emb, Tensor):
            raise InputError(
                f'The encoder must return a dict with a tensor for {node_type!r}. '
                'Under to_hetero, that node type needs x, and edges that lead to it '
                '(torch_geometric.transforms.ToUndirected adds them).'
            )
        shape = self.data[node_type].num_nodes, width
        if not torch.jit.is_tracing() and emb.shape != shape:
            raise InputError(
                f'The encoder returns {list(emb.shape)} for {node_type!r}, not '
                f'{list(shape)}. It must give a row for each node of the graph or '
                'batch, and embedding_dim must be the size of those rows.'
            )
        return emb


def _edge_attributes(
    data: HeteroData, encoder: torch.nn.Module
) -> dict[str, dict[EdgeType, Tensor]]:
    """Each further argument of the encoder names an attribute of edges, with ``_dict``
    at its end or, as under ``to_hetero``, without. Labels are never handed over."""
    encoder = getattr(encoder, '_orig_mod', encoder)  # Under torch.compile.
    found = {}
    for argument in [*inspect.signature(encoder.forward).parameters.values()][2:]:
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        name = argument.name.removesuffix('_dict')
        values = {
            key: store[name]
            for key, store in data.edge_items()
            if 'edge_index' in store
            and isinstance(store.get(name), Tensor)
            and store[name].shape[:1] == store.edge_index.shape[1:]
            and 'edge_label' not in name
        }
        if argument.default is not argument.empty:
            if not values or (
                argument.name == 'edge_attr' and _lacks_edge_dim(encoder)
            ):
                continue
        elif not values:
            raise InputError(
                f'The encoder takes {argument.name}, but no edges have an attribute '
                f'{name!r} with a row for each edge. Set it on the graph, or give that '
                'argument a default.'
            )
        found[argument.name] = values
    return found


def _lacks_edge_dim(encoder: torch.nn.Module) -> bool:
    """PyG's GAT and PNA always take ``edge_attr``, and fail on it without a size."""
    sizes = {part.edge_dim for part in encoder.modules() if hasattr(part, 'edge_dim')}
    return sizes == {None}


def _mirror_weights(
    weights: dict[EdgeType, Tensor], data: HeteroData, edge_type: EdgeType
) -> None:
    """Reverse edges without weights get those of the interactions, as in a sample."""
    if edge_type not in weights or len(weights) == len(data.edge_types):
        return
    for name in set(reverse_types(data, edge_type)[:1]) - weights.keys():
        order = mirror_order(data[edge_type].edge_index, data[name].edge_index)
        if order is not None:
            weights[name] = weights[edge_type][order]


def _dictionaries(data: HeteroData) -> list[dict[Any, Tensor]]:
    return [data.collect(name, allow_empty=True) for name in ('x', 'edge_index')]
