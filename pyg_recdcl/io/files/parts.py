"""Finds the files of a folder or pattern, and the rows that such files share."""

import glob
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pyg_recdcl._pairs import PART_NAMES, TEST, TRAIN, VALID
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.values import read_numbers

_PART_WORDS = {
    TRAIN: {'train', 'training', 'trainset'},
    VALID: {'valid', 'val', 'validate', 'validation', 'validset', 'dev'},
    TEST: {'test', 'testing', 'testset'},
}
_SHARD = re.compile(r'\d+-of-\d+|part[-_.]?\d+|shard', re.IGNORECASE)
# What file managers, editors and browsers leave beside the files that people save.
_LITTER = re.compile(
    r'\..*|~\$.*|.*~|desktop\.ini|(eh)?thumbs\.db|icon\r|\$recycle\.bin|@eadir|'
    r'.*\.lnk|(.*\W)?zone\.identifier',
    re.IGNORECASE,
)
_IDENTITY = ('user', 'item', 'time', 'order', 'event')
_AGREEMENT = 0.9  # A few rows may have been added between two exports.


def is_pattern(path: Path) -> bool:
    return any(mark in str(path) for mark in '*?[') and not path.exists()


def matching_files(pattern: Path) -> list[Path]:
    """Brackets are taken as part of a name wherever a folder or a file has them."""
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(folder))
    for text in dict.fromkeys([rest.replace('[', '[[]'), rest]):
        names = glob.glob(text, root_dir=folder, recursive=True)  # noqa: PTH207
        found = (folder / name for name in names if is_data(Path(Path(name).name)))
        if files := _in_order(file for file in found if file.is_file()):
            return files
    raise InputError(f'No file matches {pattern}. Check the pattern.')


def is_data(path: Path) -> bool:
    """Whether it is neither hidden, nor a marker such as ``_SUCCESS``, nor a readme."""
    is_hidden = any(name[0] == '_' or _LITTER.fullmatch(name) for name in path.parts)
    return not is_hidden and not path.name.lower().startswith(('readme', 'licen'))


def split_files(folder: Path, notes: list[str]) -> dict[int, list[Path]]:
    """The files of each part. Without a training file, all are parts of one table."""
    saved = (f for f in folder.iterdir() if not _LITTER.fullmatch(f.name))
    files = _in_order(f for f in saved if f.is_file())
    if not _of_part(files, folder, TRAIN):
        nested = (f for f in folder.rglob('*') if is_data(f.relative_to(folder)))
        files = _in_order(f for f in nested if f.is_file())
    parts = {
        part: found for part in _PART_WORDS if (found := _of_part(files, folder, part))
    }
    if not parts and len({''.join(file.suffixes[-1:]) for file in files}) == 1:
        return {TRAIN: files}
    for part in _PART_WORDS:
        found = parts.get(part, [])
        if (len(found) > 1 and not are_shards(found)) or (part == TRAIN and not found):
            raise InputError(
                'Expected the parts of one table, or one file with '
                f'"{PART_NAMES[part]}" in its name, among: {name_some(files)}. '
                'Name the file to read '
                'instead, unpacked.'
            )
    if unread := [f for f in files if not any(f in found for found in parts.values())]:
        notes.append(f'Did not read {name_some(unread[:9])}.')
    return parts


def are_one_table(files: list[Path], headers: list[list]) -> bool:
    """Files without column names must at least be named alike."""
    if any(header != headers[0] for header in headers):
        return False
    has_names = bool(headers) and any(isinstance(name, str) for name in headers[0])
    stems = {re.sub(r'[\da-f]{8}[\da-f-]*|\d+', '', file.name) for file in files}
    return has_names or len(stems) == 1


def are_shards(files: Iterable[Path]) -> bool:
    """Whether a program cut one table into these files, so that they cannot overlap."""
    return all(_SHARD.search(file.name) for file in files)


def partition_values(file: Path) -> dict[str, str]:
    """The columns that Spark and Hive write as folders, such as ``date=2024-03-01``."""
    pairs = (name.split('=', 1) for name in file.parts[:-1] if '=' in name)
    return {
        unquote(name): unquote(value).replace('__HIVE_DEFAULT_PARTITION__', '')
        for name, value in pairs
    }


def name_some(files: list[Path]) -> str:
    return ', '.join(file.name for file in files[:20]) or 'nothing'


def _of_part(files: list[Path], folder: Path, part: int) -> list[Path]:
    def words(file: Path) -> set[str]:
        return set(re.split(r'[\W_]', str(file.relative_to(folder)).lower()))

    return [file for file in files if _PART_WORDS[part] & words(file)]


def _in_order(files: Iterable[Path]) -> list[Path]:
    """part-2 comes before part-10."""
    return sorted(files, key=lambda f: re.sub(r'\d+', lambda m: m[0].zfill(20), str(f)))


def repeated_rows(columns: Columns, sizes: Sequence[int]) -> np.ndarray:
    """Marks the rows that an earlier file has too, or that a later file corrects, given
    the files' stacked columns.

    A file overlaps the earlier ones if they tell the same of the moments that they
    share. Otherwise they are parts of one log, in which two lines happen to be equal.
    """
    file = np.repeat(np.arange(len(sizes)), sizes)
    moment = _codes(columns['time'])
    first, last = np.full(moment.max() + 2, len(sizes)), np.zeros(moment.max() + 2, int)
    np.minimum.at(first, moment, file)
    np.maximum.at(last, moment, file)
    shared = np.flatnonzero((first < last)[moment])
    rows = pd.DataFrame({role: _codes(c)[shared] for role, c in columns.items()})
    rows['file'] = file[shared]
    rows['occurrence'] = rows.groupby(list(rows), sort=False).cumcount()
    lines = rows.groupby([*columns, 'occurrence'], sort=False)['file']
    since, until = lines.transform('min'), lines.transform('max')
    identity = [role for role in _IDENTITY if role in columns]
    if 'weight' in columns:  # A return is an event of its own.
        amount = columns['weight'].convert(lambda cells: read_numbers(cells).numbers)
        rows['is_return'] = amount[shared] < 0
        identity.append('is_return')
    rows['place'] = rows.groupby([*identity, 'file'], sort=False).cumcount()
    rows['is_known'] = rows.duplicated([*identity, 'place'])

    is_dated = rows['time'] >= 0
    counts = rows[is_dated].groupby(['time', 'file'])['is_known'].agg(['size', 'sum'])
    fresh = counts['size'] - counts['sum']
    earlier = fresh.groupby('time').cumsum() - fresh
    possible = counts['size'].clip(upper=earlier).groupby('file').sum()
    agrees = counts['sum'].groupby('file').sum() >= _AGREEMENT * possible
    overlaps = rows['file'].isin(agrees.index[agrees])
    rows['since'] = since.where(overlaps, -1)
    is_outdated = until < rows.groupby(identity, sort=False)['since'].transform('max')
    is_repeated = np.zeros(len(file), dtype=bool)
    is_repeated[shared] = overlaps & (since < rows['file']) | is_outdated & is_dated
    return is_repeated


def _codes(column: Column) -> np.ndarray:
    """Equal values get one code, whichever file they came from."""
    with suppress(TypeError):  # Lists have no hash, and so equal no other cell.
        return np.append(pd.factorize(column.values)[0], -1)[column.codes]
    return column.codes
