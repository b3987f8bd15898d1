"""Vectors with their ids, for other systems to serve."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pyg_recdcl._imports import import_extra
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.io.columns.ids import id_texts
from pyg_recdcl.io.files.atomic import atomic_path
from pyg_recdcl.serving.query.engine import QueryEngine


def export_vectors(
    engine: QueryEngine, folder: Path, file_format: str, faiss: bool
) -> list[Path]:
    refuse_unknown([file_format], ['npy', 'parquet'], 'format')
    indexer = import_extra('faiss', 'faiss') if faiss else None
    write = _write_npy if file_format == 'npy' else _write_parquet
    user_emb, item_emb = (emb.cpu().numpy() for emb in engine.vectors())
    is_shown = ~engine.rules.is_hidden
    item_emb = item_emb[is_shown]
    written = [
        *write(folder, 'user', engine.users.ids, user_emb),
        *write(folder, 'item', engine.items.ids[is_shown], item_emb),
    ]
    if indexer is not None:
        index = indexer.IndexFlatIP(item_emb.shape[1])
        index.add(item_emb)
        written.append(folder / 'items.faiss')
        with atomic_path(written[-1]) as partial:
            # On Windows, faiss itself cannot open a path that is not ASCII.
            partial.write_bytes(indexer.serialize_index(index).tobytes())
    return written


def _write_npy(folder: Path, role: str, ids: pd.Index, emb: np.ndarray) -> list[Path]:
    arrays = {
        folder / f'{role}_ids.npy': _plain_ids(ids),
        folder / f'{role}_vectors.npy': emb,
    }
    for path, array in arrays.items():
        with atomic_path(path) as partial, partial.open('wb') as file:
            np.save(file, array, allow_pickle=False)
    return list(arrays)


def _write_parquet(
    folder: Path, role: str, ids: pd.Index, emb: np.ndarray
) -> list[Path]:
    vectors = pa.FixedSizeListArray.from_arrays(emb.ravel(), emb.shape[1])
    path = folder / f'{role}s.parquet'
    with atomic_path(path) as partial:
        table = pa.table({role: _plain_ids(ids), 'vector': vectors})
        parquet.write_table(table, partial)
    return [path]


def _plain_ids(ids: pd.Index) -> np.ndarray:
    values = np.asarray(ids)
    return values if values.dtype.kind in 'iuf' else np.array(id_texts(ids), dtype=str)
