"""The inputs of a user's own encoder, and the checks of its output."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType, is_sampled
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.sampled_graph import Seeds


class EncoderInputs:
    """The ``x_dict`` and ``edge_index_dict`` of a graph or of a sampled batch, with
    all node and edge types, on the model's device. In a graph without any ``x``, a
    node's ``x`` is its number."""

    def __init__(
        self, data: HeteroData, edge_type: EdgeType, device: torch.device
    ) -> None:
        self.data, self.edge_type, self.device = data, edge_type, device
        self.x_dict, self.edge_index_dict = (
            {key: tensor.to(device) for key, tensor in tensors.items()}
            for tensors in _dictionaries(data)
        )
        self._has_features = bool(self.x_dict)
        self.x_dict = self.x_dict or {
            name: store.get('n_id', torch.arange(store.num_nodes)).to(device)
            for name, store in data.node_items()
        }
        self._seeds = (
            Seeds(data, edge_type, device) if is_sampled(data, edge_type) else None
        )

    @staticmethod
    def tensors_of(data: HeteroData) -> list[Tensor]:
        return [tensor for part in _dictionaries(data) for tensor in part.values()]

    def embed_all(self, encoder: torch.nn.Module, width: int) -> tuple[Tensor, Tensor]:
        """The encoder's embeddings of all the users and of all the items here."""
        try:
            out = encoder(dict(self.x_dict), dict(self.edge_index_dict))
        except (KeyError, IndexError, RuntimeError, ValueError) as error:
            if self._has_features or isinstance(error, torch.cuda.OutOfMemoryError):
                raise
            raise InputError(
                f'The encoder failed ({error!r}) on a graph without features, which '
                f"has {list(self.edge_index_dict)} and each node's number as x. "
                'Recommender and compare pass on nothing else. For features or other '
                'relations, give your graph to Trainer and evaluate.'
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


def _dictionaries(data: HeteroData) -> list[dict[Any, Tensor]]:
    return [data.collect(name, allow_empty=True) for name in ('x', 'edge_index')]
