"""What describes each item, as numbers."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array

from pyg_recdcl._ids import id_texts
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.features.cells import (
    CellTimes,
    cell_times,
    is_attribute,
    values_of,
)
from pyg_recdcl.events.features.space import FeatureSpace
from pyg_recdcl.io.items.table import ItemTable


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
        texts: The other columns of text, in the same form. An update that changes one
            of an item's cells needs the others to encode it again.
        title_column: The column that the titles are from.
        dates: The attributes whose numbers are days since 1970.
        filter_kinds: The kinds of the attributes that came with updates. They are no
            part of ``space``.
        lost: The columns whose cells are missing from the save. Their empty
            cells may have had values, of which only ``matrix`` knows.
        times: When each cell got its value, for the columns that came with times.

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
    texts: dict[str, list] = field(default_factory=dict)
    title_column: str | None = None
    dates: list[str] = field(default_factory=list)
    filter_kinds: dict[str, str] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    times: CellTimes = field(default_factory=dict)

    def __repr__(self) -> str:
        return f'ItemFeatures(items={len(self.ids)}, features={self.matrix.shape[1]})'

    @property
    def kinds(self) -> dict[str, str]:
        return self.space.kinds

    @property
    def column_kinds(self) -> dict[str, str]:
        """The kinds of all columns in use, as features or only for filters."""
        used = {name: kind for name, kind in self.kinds.items() if kind != 'ignored'}
        return used | self.filter_kinds

    @classmethod
    def fit(cls, table: ItemTable, space: FeatureSpace | None = None) -> 'ItemFeatures':
        """In an earlier ``space``, the columns that it lacks serve only filters."""
        space = space or FeatureSpace.fit(table)
        cells = {
            name: values_of(table, name)
            for name in table.columns
            if table.kinds[name] != 'vector'
            if space.uses(name) or is_attribute(table, name)
        }
        attributes = {n: v for n, v in cells.items() if is_attribute(table, n)}
        return cls(
            Vocabulary(table.ids),
            *space.encode(table),
            table.titles,
            space,
            attributes,
            {name: v for name, v in cells.items() if name not in attributes},
            table.title_column,
            sorted(table.dates),
            {name: table.kinds[name] for name in cells if not space.uses(name)},
            times=cell_times(table.times),
        )

    @classmethod
    def without_columns(cls, ids: Vocabulary) -> 'ItemFeatures':
        """No features at all, to which :meth:`extended` can add titles and filters."""
        space = FeatureSpace({}, [], np.zeros(0, dtype=np.float32), {}, {})
        return cls(ids, csr_array((len(ids), 0), dtype=np.float32), None, None, space)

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

    def without_attributes(self, names: Collection[str]) -> 'ItemFeatures':
        def rest(by_column: dict) -> dict:
            return {name: v for name, v in by_column.items() if name not in names}

        return replace(
            self,
            attributes=rest(self.attributes),
            dates=[name for name in self.dates if name not in names],
            filter_kinds=rest(self.filter_kinds),
            times=rest(self.times),
        )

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
            'texts': self.texts,
            'title_column': self.title_column,
            'dates': self.dates,
            'filter_kinds': self.filter_kinds,
            'lost': self.lost,
            'times': self.times,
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
            info['attributes'],
            info['texts'],
            info['title_column'],
            info.get('dates', []),
            info['filter_kinds'],
            info['lost'],
            info.get('times', {}),
        )
