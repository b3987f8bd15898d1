"""The one reader behind every command and ``fit``."""

import copy
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.archives import starts_with, unwrapped
from pyg_recdcl.io.cleaning import build_table, join_parts, keep_core
from pyg_recdcl.io.columns import Column
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.delimited import read_delimited
from pyg_recdcl.io.formats.excel import read_excel
from pyg_recdcl.io.formats.frames import read_frame, read_matrix, read_parquet
from pyg_recdcl.io.formats.json_records import is_json, read_json
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import PART_NAMES, TEST, TRAIN, VALID, Interactions, ReadReport
from pyg_recdcl.io.text import Lines

_PART_WORDS = {
    TRAIN: {'train', 'training', 'trainset'},
    VALID: {'valid', 'val', 'validate', 'validation', 'validset', 'dev'},
    TEST: {'test', 'testing', 'testset'},
}


def read_interactions(
    source: Any,
    *,
    valid: Any = None,
    test: Any = None,
    with_time: bool = False,
    **options: Any,
) -> Interactions:
    """Reads who interacted with what. Rows without a user or an item are dropped,
    repeated pairs are merged, and what was returned or disliked is no pair; the
    result's ``report`` counts all of these.

    Args:
        source: A DataFrame, a SciPy sparse matrix, a file, a folder of ``train``,
            ``valid`` and ``test`` files, or ``'-'`` for standard input.
        valid: Validation pairs, in any of those forms.
        test: Test pairs, in any of those forms.
        with_time: Whether to read each pair's time too.
        **options: The fields of :class:`~pyg_recdcl.io.options.ReadOptions`.

    Examples:
        >>> frame = pd.DataFrame({'Customer': ['a', 'a', 'b'], 'SKU': [7, 7, 8]})
        >>> read_interactions(frame)
        Interactions(users=2, items=2, interactions=2)
    """
    settings = ReadOptions.create(options)
    return read_table(
        source, valid, test, make_request(settings, with_time, seeks_time=False)
    )


def make_request(
    options: ReadOptions, needs_time: bool, seeks_time: bool, is_addition: bool = False
) -> Request:
    """Named columns must be there. Others are used if their names are plain."""
    needed = {
        'rating': options.min_rating is not None,
        'weight': False,
        'event': bool(options.event_weights or options.target_event),
        'time': needs_time or options.time is True,
    }
    named = [r for r in needed if needed[r] or getattr(options, f'{r}_col') is not None]
    sought = [] if options.feedback is False else ['weight', 'rating', 'label']
    sought += ['time'] if seeks_time else []
    optional = [role for role in sought if role not in named]
    return Request(
        ['user', 'item', *named], options, ReadReport(), optional, is_addition
    )


def read_table(source: Any, valid: Any, test: Any, request: Request) -> Interactions:
    parts = _read_source(source, request)
    for part, held_out in ((VALID, valid), (TEST, test)):
        if held_out is not None:
            found = _read_source(held_out, _like_training(request))
            parts[part] = found.get(part, found[TRAIN])
    request.report.notes[:] = dict.fromkeys(request.report.notes)
    table = join_parts(parts) if len(parts) > 1 else parts[TRAIN]
    if len(table.users) == len(table) > 2 and not request.is_addition:
        table.report.notes.append(
            'No user has two items, so there is little to learn. Check that each row '
            'is one interaction, and that the columns are the right ones.'
        )
    return keep_core(table, request.options.min_interactions)


def _read_source(source: Any, request: Request) -> dict[int, Interactions]:
    if isinstance(source, str | os.PathLike):
        return _read_path(Path(source).expanduser(), request)
    if isinstance(source, Interactions):
        return {TRAIN: _adopt(source, request)}
    if isinstance(source, pd.DataFrame):
        columns = read_frame(source, request)
    elif scipy.sparse.issparse(source):
        columns = read_matrix(source, request)
    else:
        raise InputError(
            f'Cannot read interactions from a {type(source).__name__}. Pass a pandas '
            'DataFrame, a SciPy sparse matrix or a path.'
        )
    return {TRAIN: build_table(columns, request)}


def _adopt(table: Interactions, request: Request) -> Interactions:
    if 'rating' in request.roles:
        raise InputError('A graph or a clean table has no ratings. Drop min_rating.')
    if not request.report.rows:
        vars(request.report).update(copy.deepcopy(vars(table.report)))
    return replace(table, report=request.report)


def _read_path(path: Path, request: Request) -> dict[int, Interactions]:
    with naming(path):
        with unwrapped(path) as plain:
            if plain.is_dir():
                return _read_folder(plain, request)
            columns = _read_file(plain, request)
        return {TRAIN: build_table(columns, request)}


def read_columns(path: Path, request: Request) -> dict[str, Column]:
    """The columns of a file as they are; of a split log, those of its training part."""
    with unwrapped(path) as plain:
        if not plain.is_dir():
            return _read_file(plain, request)
        files = sorted(f for f in plain.iterdir() if f.is_file() and f.name[0] != '.')
        found = _of_part(files, TRAIN)
        if request.is_item_table or len(found) != 1:
            names = ', '.join(file.name for file in files[:20]) or 'nothing'
            raise InputError(f'It holds {names}. Name the file to read, unpacked.')
        return read_columns(found[0], request)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the path before the message of any error in reading it."""
    if str(path) != '-' and not path.exists():
        raise InputError(f'{path} does not exist. Check the path.')
    try:
        yield
        return
    except UnicodeError as error:
        problem = f'It cannot be decoded ({error}). Give encoding (--encoding).'
    except InputError as error:
        problem = str(error)
    raise InputError(f'{"Standard input" if str(path) == "-" else path}: {problem}')


def _read_file(path: Path, request: Request) -> dict[str, Column]:
    if starts_with(path, b'PAR1\x15'):
        return read_parquet(path, request)
    if starts_with(path, b'PK\x03\x04'):
        return read_excel(path, request)
    lines = Lines(path, request.options.encoding, request.report)
    return (read_json if is_json(lines) else read_delimited)(lines, request)


def _read_folder(folder: Path, request: Request) -> dict[int, Interactions]:
    files = sorted(f for f in folder.iterdir() if f.is_file() and f.name[0] != '.')
    parts, unread = {}, list(files)
    for part in _PART_WORDS:
        found = _of_part(files, part)
        if len(found) > 1 or (part == TRAIN and not found):
            names = ', '.join(file.name for file in files[:20]) or 'nothing'
            raise InputError(
                f'Expected one file with "{PART_NAMES[part]}" in its name, among: '
                f'{names}. Name the file to read instead, unpacked.'
            )
        if found:
            parts[part] = _read_path(found[0], request)[TRAIN]
            request = _like_training(request)
            unread = [file for file in unread if file != found[0]]
    if unread:
        request.report.notes.append(
            f'Did not read {", ".join(f.name for f in unread[:9])}.'
        )
    return parts


def _of_part(files: list[Path], part: int) -> list[Path]:
    words = _PART_WORDS[part]
    return [f for f in files if words & set(re.split(r'[\W_]', f.name.lower()))]


def _like_training(request: Request) -> Request:
    """Held-out lists are short and even, so alone they could pass for a table."""
    if request.report.details.get('format') != 'a line for each user':
        return request
    return replace(request, options=replace(request.options, layout='lists'))
