"""Vectors with their ids, for other systems to serve."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pyg_recdcl._atomic import atomic_paths
from pyg_recdcl._ids import id_texts
from pyg_recdcl._imports import import_extra
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.io.files.outputs import refuse_foreign
from pyg_recdcl.serving.query.engine import QueryEngine

_NAMES = {
    'npy': ('user_ids.npy', 'user_vectors.npy', 'item_ids.npy', 'item_vectors.npy'),
    'parquet': ('users.parquet', 'items.parquet'),
}
_INDEX, _ABOUT = 'items.faiss', 'vectors.json'


def export_vectors(
    engine: QueryEngine, folder: Path, file_format: str, faiss: bool, overwrite: bool
) -> list[Path]:
    refuse_unknown([file_format], list(_NAMES), 'format')
    # What an earlier export left would disagree with the new files, so it is renewed.
    formats = [
        kind
        for kind, names in _NAMES.items()
        if kind == file_format or all(_is_exported(folder / name) for name in names)
    ]
    paths = [folder / name for kind in formats for name in _NAMES[kind]]
    faiss = faiss or _is_exported(folder / _INDEX)
    indexer = import_extra('faiss', 'faiss') if faiss else None
    paths += [folder / _INDEX] * faiss + [folder / _ABOUT]
    for path in [] if overwrite else paths:
        refuse_foreign(path, _is_exported)
    user_emb, item_emb = (emb.cpu().numpy() for emb in engine.vectors())
    is_shown = ~engine.rules.is_hidden
    item_emb = item_emb[is_shown]
    users, items = _plain_ids(engine.users.ids), _plain_ids(engine.items.ids[is_shown])
    with atomic_paths(paths, like=paths) as partials:
        partial = {path.name: file for path, file in zip(paths, partials)}
        if 'npy' in formats:
            for name, array in zip(_NAMES['npy'], (users, user_emb, items, item_emb)):
                with partial[name].open('wb') as file:
                    np.save(file, array, allow_pickle=False)
        if 'parquet' in formats:
            tables = _table('user', users, user_emb), _table('item', items, item_emb)
            for name, table in zip(_NAMES['parquet'], tables):
                parquet.write_table(table, partial[name])
        if indexer is not None:
            index = indexer.IndexFlatIP(item_emb.shape[1])
            index.add(item_emb)
            # On Windows, faiss itself cannot open a path that is not ASCII.
            partial[_INDEX].write_bytes(indexer.serialize_index(index).tobytes())
        about = {
            'left_out': engine.not_in_vectors,
            'model': engine.fitted.settings.model,
            'test': engine.fitted.report.get('vectors'),
        }
        partial[_ABOUT].write_text(json.dumps(about) + '\n')
    return paths


def describe_vectors(engine: QueryEngine) -> str:
    """What the vectors leave out of the scores, and what that costs."""
    text = (
        f'The vectors leave out {", ".join(engine.not_in_vectors)}, so their products '
        'differ from the scores.'
    )
    if (check := engine.fitted.report.get('vectors')) is None:
        return text
    recall = check['recall']
    return (
        f'{text} On {check["users"]:,} users of the test, their recall@20 was '
        f"{recall['vectors']:.4f}, and the model's {recall['model']:.4f}."
    )


def _is_exported(path: Path) -> bool:
    """An array has no header to tell by, so it counts if the whole set is there."""
    if not path.is_file():
        return False
    if path.suffix == '.npy':
        return all(path.with_name(name).is_file() for name in _NAMES['npy'])
    if path.suffix == '.parquet':
        return parquet.read_schema(path).names == [path.stem[:-1], 'vector']
    with path.open('rb') as file:
        if path.name == _ABOUT:
            return file.read(12) == b'{"left_out":'
        is_flat = file.read(4) == b'IxFI'  # How faiss marks an IndexFlatIP.
    return is_flat and any(path.with_name(n[-1]).is_file() for n in _NAMES.values())


def _table(role: str, ids: np.ndarray, emb: np.ndarray) -> pa.Table:
    vectors = pa.FixedSizeListArray.from_arrays(emb.ravel(), emb.shape[1])
    return pa.table({role: ids, 'vector': vectors})


def _plain_ids(ids: pd.Index) -> np.ndarray:
    values = np.asarray(ids)
    return values if values.dtype.kind in 'iuf' else np.array(id_texts(ids), dtype=str)
