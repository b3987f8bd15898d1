"""What describes each item, as numbers."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import torch
from scipy.sparse import csr_array

from pyg_recdcl.data.feature_space import FeatureSpace
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.io.columns.ids import id_texts
from pyg_recdcl.io.items.table import ItemTable

_LONGEST_ATTRIBUTE = (
    60  # On average. Longer text is prose, which no filter would equal.
)


@dataclass(frozen=True, eq=False, repr=False)
class ItemFeatures:
    """The features of the items of a table.

    Attributes:
        ids: The items that have a row.
        matrix: TF-IDF, ``[len(ids), num_features]``. A row has unit length, or is zero.
        dense: The columns of vectors side by side, each centred and at unit length.
        titles: What to show beside each id, if the table has that.
        space: The tokens, weights, bins and centres, which new items share.
        attributes: The short columns of the table, for filters. Each has a number,
            a list of texts or :obj:`None` for each id.

    Examples:
        >>> from pyg_recdcl.io.items.reader import read_items
        >>> frame = pd.DataFrame({'id': [1, 2], 'title': ['Red mug', 'Blue mug']})
        >>> ItemFeatures.fit(read_items(frame)).space.tokens
        ['mug']
    """

    ids: Vocabulary
    matrix: csr_array
    dense: np.ndarray | None
    titles: list[str] | None
    space: FeatureSpace
    attributes: dict[str, list] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f'ItemFeatures(items={len(self.ids)}, features={self.matrix.shape[1]})'

    @property
    def kinds(self) -> dict[str, str]:
        return self.space.kinds

    @classmethod
    def fit(cls, table: ItemTable) -> 'ItemFeatures':
        space = FeatureSpace.fit(table)
        return cls(
            Vocabulary(table.ids),
            *space.encode(table),
            table.titles,
            space,
            _attributes(table),
        )

    def extended(self, table: ItemTable) -> 'ItemFeatures':
        """Adds the new items of a table at the end, and replaces the rows of known
        ones. A known item keeps its title unless it is given another."""
        ids = self.ids.extended(table.ids)
        places = ids.find(table.ids)
        source = np.arange(len(ids))
        source[places] = len(self.ids) + np.arange(len(table))
        matrix, dense = self.space.encode(table)
        matrix = csr_array(scipy.sparse.vstack([self.matrix, matrix], format='csr'))
        if self.dense is not None and dense is not None:
            dense = np.vstack([self.dense, dense])[source]
        titles = None
        if self.titles is not None or table.titles is not None:
            titles = list(self.titles or [])
            titles += [''] * (len(ids) - len(titles))
            for at, title in zip(places, table.titles or []):
                titles[at] = title or titles[at]
        attributes, given = {}, _attributes(table)
        for name, values in self.attributes.items():
            attributes[name] = values + [None] * (len(ids) - len(values))
            for at, value in zip(places, given.get(name, [])):
                attributes[name][at] = value
        return ItemFeatures(ids, matrix[source], dense, titles, self.space, attributes)

    def rows(self, ids: pd.Index) -> tuple[csr_array, np.ndarray | None]:
        """The rows of ``matrix`` and ``dense`` for some ids; zeros for unknown ones."""
        found = self.ids.find(ids)
        is_known = found >= 0
        known = self.matrix[found[is_known]]
        ends = known.indptr[np.append(0, np.cumsum(is_known))]
        shape = (len(found), self.matrix.shape[1])
        matrix = csr_array((known.data, known.indices, ends), shape=shape)
        if self.dense is None:
            return matrix, None
        dense = self.dense[found]
        dense[~is_known] = 0
        return matrix, dense

    def titles_of(self, ids: pd.Index) -> list[str] | None:
        """Each id's title, or ``''``; :obj:`None` if there are no titles at all."""
        if self.titles is None:
            return None
        return [self.titles[at] if at >= 0 else '' for at in self.ids.find(ids)]

    def checksum(self) -> str:
        """A digest of the ids and their features, whatever the order of the rows."""
        texts = sorted(id_texts(self.ids.ids))
        matrix, dense = self.rows(pd.Index(texts, dtype=object))
        digest = hashlib.sha256(json.dumps([texts, self.space.tokens]).encode())
        for positions in (matrix.indptr, matrix.indices):
            digest.update(positions.astype('<i8').tobytes())
        for values in (matrix.data, *([] if dense is None else [dense])):
            digest.update(values.astype('<f4').tobytes())
        return digest.hexdigest()[:16]

    def to_stored(self) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
        """Tensors for safetensors, and the rest as plain data."""
        space = self.space
        arrays = {
            'indptr': self.matrix.indptr.astype(np.int64),
            'indices': self.matrix.indices.astype(np.int32),
            'weights': self.matrix.data,
            'idf': space.idf,
            'dense': self.dense,
            **{f'centre_{n}': c for n, c in enumerate(space.centres.values())},
        }
        info = {
            'ids': self.ids.to_json(),
            'titles': self.titles,
            'attributes': self.attributes,
            'kinds': space.kinds,
            'tokens': space.tokens,
            'bins': space.bins,
            'vectors': list(space.centres),
        }
        return {k: torch.tensor(a) for k, a in arrays.items() if a is not None}, info

    @classmethod
    def from_stored(
        cls, tensors: dict[str, torch.Tensor], info: dict[str, Any]
    ) -> 'ItemFeatures':
        arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        centres = {
            name: arrays[f'centre_{n}'] for n, name in enumerate(info['vectors'])
        }
        space = FeatureSpace(
            info['kinds'], info['tokens'], arrays['idf'], info['bins'], centres
        )
        ids = Vocabulary.from_json(info['ids'])
        matrix = csr_array(
            (arrays['weights'], arrays['indices'], arrays['indptr']),
            shape=(len(ids), len(space.tokens)),
        )
        matrix.check_format()  # SciPy's kernels trust the indices of a damaged file.
        return cls(
            ids,
            matrix,
            arrays.get('dense'),
            info['titles'],
            space,
            info.get('attributes', {}),
        )


def _attributes(table: ItemTable) -> dict[str, list]:
    found: dict[str, list] = {}
    for name, values in table.columns.items():
        kind = table.kinds[name]
        if kind == 'number':
            found[name] = [v if np.isfinite(v) else None for v in values.tolist()]
        elif kind in ('category', 'list'):
            found[name] = [list(entries) or None for entries in values]
        elif (
            kind == 'text'
            and values != table.titles
            and np.mean(list(map(len, values))) <= _LONGEST_ATTRIBUTE
        ):
            found[name] = [[text] if text else None for text in values]
    return found
