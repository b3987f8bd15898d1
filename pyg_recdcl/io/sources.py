"""Any source as raw columns: what it is, and which format reads it."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._options import spell
from pyg_recdcl._pairs import TRAIN
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns, stack
from pyg_recdcl.io.columns.list_cells import LIST_SEPARATOR, open_lists
from pyg_recdcl.io.columns.names import (
    is_same_name,
    name_rank,
    names_a_side,
    names_both,
)
from pyg_recdcl.io.database.reading import read_database
from pyg_recdcl.io.database.urls import Location, find_database, is_url
from pyg_recdcl.io.files.archives import spooled, starts_with, unwrapped
from pyg_recdcl.io.files.parts import (
    are_one_table,
    are_shards,
    is_pattern,
    matching_files,
    name_some,
    partition_values,
    repeated_rows,
    split_files,
)
from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.formats import (
    BASKET_NUMBER,
    FEATURE,
    SESSION,
    EmptySourceError,
    Request,
)
from pyg_recdcl.io.formats.arrow import read_feather, read_parquet
from pyg_recdcl.io.formats.delimited import read_delimited
from pyg_recdcl.io.formats.excel import read_excel
from pyg_recdcl.io.formats.frames import read_frame, read_object
from pyg_recdcl.io.formats.lists import FORMATS
from pyg_recdcl.io.formats.records import is_json, read_json
from pyg_recdcl.io.joining import NoKeyError, Side, join_tables, read_sides
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

Parts = Iterator[tuple[int, Columns, Request]]

_BY_SIGNATURE = {
    b'PAR1\x15': read_parquet,
    b'ARROW1': read_feather,
    b'PK\x03\x04': read_excel,
}


@contextmanager
def opened(source: Any, request: Request) -> Iterator[Iterator[tuple[int, Columns]]]:
    """Yields the columns of each part of a source, training first. Its unpacked files
    last as long as the context, and an error within that names the source."""
    with ExitStack() as files:
        source = _located(source, request, files)
        read = _read_alone if request.options.join is None else _read_joined
        yield (
            (part, columns if request.is_side_table else open_lists(columns, like))
            for part, columns, like in read(source, request, files)
        )


def is_stream(source: Any) -> bool:
    """Whether it can be read only once."""
    return (
        isinstance(source, Iterator)
        or _is_file_object(source)
        or (isinstance(source, str) and source == '-')
    )


def _is_file_object(source: Any) -> bool:
    return callable(getattr(source, 'read', None))


def like_earlier_files(request: Request) -> Request:
    """Alone, a short file of lists could pass for a table."""
    details, options = request.report.details, request.options
    layouts = {text: layout for layout, text in FORMATS.items()}
    if layout := layouts.get(details.get('format', '')):
        options = replace(options, layout=layout)
    if sep := details.get(LIST_SEPARATOR):
        options = replace(options, list_sep=sep.strip("'").replace('\\n', '\n'))
    return replace(request, options=options)


@contextmanager
def naming(path: Path | Location, name: str | None = None) -> Iterator[None]:
    """Puts the path before the message of any error in reading it."""
    if isinstance(path, Path) and str(path) != '-' and not path.exists():
        raise InputError(f'{path} does not exist. Check the path.')
    try:
        yield
    except InputError as error:
        name = name or ('Standard input' if str(path) == '-' else str(path))
        kind = type(error) if isinstance(error, EmptySourceError | NoKeyError) else None
        raise (kind or InputError)(f'{name}: {error}') from None


def _located(source: Any, request: Request, files: ExitStack) -> Any:
    """Text as a path or a database, which errors name for as long as ``files`` last."""
    if database := find_database(source):
        files.enter_context(naming(database))
        return database
    for name in ('table', 'query'):
        if getattr(request.options, name) is not None:
            raise InputError(
                f'{spell(name)} needs a database as the source, such as '
                'sqlite:///shop.db. Give one, or leave it out.'
            )
    if _is_file_object(source):
        return files.enter_context(spooled(source))
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser()
        if not is_pattern(source):
            files.enter_context(naming(source))
    return source


def _read_alone(source: Any, request: Request, files: ExitStack) -> Parts:
    """A table that has only the users or only the items may be half of a log."""
    try:
        yield from _read(source, request, files)
    except InputError as error:
        is_half = any(
            any(map(names_a_side, names)) and not names_both(names)
            for names in request.headers
        )
        has_ids = 'user column' in request.report.details
        if request.is_side_table or has_ids or not is_half or '--join' in str(error):
            raise
        raise type(error)(
            f'{error} If orders and their lines are two tables, give one as the source '
            f'and the other as {spell("join")}.'
        ) from None


def _read_joined(source: Any, request: Request, files: ExitStack) -> Parts:
    options, report = request.options, request.report
    other = _other_side(source, options)
    read = partial(_read, files=files)
    for part, side in read_sides(read, source, options, report, 'source'):
        frame = join_tables(side, other, options, report)
        yield part, read_frame(frame, request), request


def _other_side(source: Any, options: ReadOptions) -> Side:
    join: Any = options.join
    if is_stream(join):
        raise InputError(f'{spell("join")} must be a table or a file, not a stream.')
    like = ReadOptions(
        sep=options.sep, encoding=options.encoding, header=options.header
    )
    with ExitStack() as files:
        is_name = isinstance(join, str) and re.fullmatch(r'#?[\w .$-]+', join)
        if isinstance(source, Location) and is_name and not Path(join).exists():
            join = replace(source, table=join.removeprefix('#'))
        else:
            join = _located(join, Request([], like, ReadReport()), files)
        read = partial(_read, files=files)
        return next(read_sides(read, join, like, ReadReport(), 'join'))[1]


def _read(source: Any, request: Request, files: ExitStack) -> Parts:
    is_paths = isinstance(source, list | tuple) and all(
        isinstance(path, str | os.PathLike) for path in source
    )
    if isinstance(source, Location):
        frame = read_database(source, request.options, request.report)
        yield TRAIN, read_frame(frame, request), request
    elif is_paths and source:
        if any(is_url(os.fspath(path)) for path in source):
            raise InputError('A list may name only files. Give a URL by itself.')
        paths = [Path(path).expanduser() for path in source]
        yield TRAIN, _read_parts(paths, request, files), request
    elif not isinstance(source, Path):
        yield TRAIN, read_object(source, request), request
    elif is_pattern(source):
        yield TRAIN, _read_parts(matching_files(source), request, files), request
    elif not (
        plain := files.enter_context(unwrapped(source, request.expansion))
    ).is_dir():
        yield TRAIN, _read_partition(plain, source, request), request
    else:
        for part, paths in split_files(plain, request.report.notes).items():
            request.headers.clear()
            columns = _read_parts(paths, request, files, are_chosen=False)
            yield part, columns, request
            request = replace(like_earlier_files(request), features=())


def _read_parts(
    paths: Sequence[Path], request: Request, files: ExitStack, are_chosen: bool = True
) -> Columns:
    """Files that the user did not choose must have the same columns."""
    differ = InputError(
        f'These are not the parts of one table: {name_some(list(paths))}. Name the '
        'file to read, unpacked, or give a pattern such as "sales-*.csv" in quotes.'
    )
    parts: list[Columns] = []
    filled = [path for path in paths if not path.is_file() or path.stat().st_size]
    plain_files = {}
    for path in filled or paths:  # All meet the limits before any is parsed.
        with naming(path, None if are_chosen else path.name):
            plain_files[path] = files.enter_context(unwrapped(path, request.expansion))
    for path in filled or paths:
        try:
            with naming(path, None if are_chosen else path.name):
                if (plain := plain_files[path]).is_dir():
                    raise InputError(
                        'It holds several files. Unpack it, and name the files to read.'
                    )
                columns = _read_partition(plain, path, replace(request))
        except InputError:
            if (
                are_chosen
                or are_one_table(list(paths), request.headers)
                or len(paths) == 1
            ):
                raise
            raise differ from None
        parts.append(_with_origin(columns, path) if len(paths) > 1 else columns)
        request = like_earlier_files(request)
    if (
        not are_chosen
        and len(paths) > 1
        and not are_one_table(list(paths), request.headers)
    ):
        raise differ
    # An older export may lack ids of orders or sessions, and an update any feature.
    for role in {role for part in parts for role in part}:
        if role in ('order', SESSION) or (
            role.startswith(FEATURE) and request.is_addition
        ):
            for part in parts:
                blank = np.full(len(part[request.roles[0]].codes), -1)
                part.setdefault(role, Column(blank, pd.Index([], dtype=object)))
    for path, part in zip(filled, parts):
        if missing := part.keys() ^ parts[0].keys():
            raise InputError(
                f'Only one of {filled[0].name} and {path.name} has a {missing.pop()} '
                'column. Give all parts the same columns.'
            )
    if len(parts) > 1:
        request.report.details['parts'] = f'{len(parts):,} files'
    columns = {role: stack([part[role] for part in parts]) for role in parts[0]}
    if len(parts) == 1 or are_shards(paths):
        return columns
    return _without_overlaps(columns, parts, request)


def _without_overlaps(
    columns: Columns, parts: list[Columns], request: Request
) -> Columns:
    """Only times tell a row that was exported twice from a second purchase."""
    report = request.report
    is_dated = 'time' in columns and report.details.get('time column') != BASKET_NUMBER
    if request.is_side_table or not is_dated or not len(columns['time'].codes):
        return columns
    is_repeated = repeated_rows(columns, [len(part['time'].codes) for part in parts])
    report.rows += int(is_repeated.sum())
    report.drop('also in an earlier file', is_repeated.sum())
    return {
        role: replace(column, codes=column.codes[~is_repeated])
        for role, column in columns.items()
    }


def _with_origin(columns: Columns, path: Path) -> Columns:
    def in_file(column: Column) -> Column:
        def search(text: str) -> str | None:
            place = column.search and column.search(text)
            return place and f'{place} of {path.name}'

        return replace(column, search=search)

    return {role: in_file(column) for role, column in columns.items()}


def _read_partition(plain: Path, path: Path, request: Request) -> Columns:
    """A file's columns, and those that the folders above its ``path`` stand for. A
    folder that no option names gives the time only if the file has none."""
    values, names = partition_values(path), {}
    for role in [*request.roles[2:], *request.optional] if values else []:
        wanted = getattr(request.options, f'{role}_col', None)
        for name in values:
            is_time = role == 'time' and name_rank(name, role) is not None
            if is_time if wanted is None else is_same_name(name, wanted):
                names[role] = name
    if not names:
        return _read_file(plain, request)
    within = replace(
        request,
        roles=[role for role in request.roles if role not in names],
        optional=list(dict.fromkeys([*request.optional, *names])),
    )
    columns = _read_file(plain, within)
    codes = np.zeros(len(columns[request.roles[0]].codes), dtype=int)
    for role in names.keys() - columns.keys():
        columns[role] = Column(codes, pd.Index([values[names[role]]], dtype=object))
        request.report.details[f'{role} column'] = names[role]
    return columns


def _read_file(path: Path, request: Request) -> Columns:
    for signature, read in _BY_SIGNATURE.items():
        if starts_with(path, signature):
            return read(path, request)
    lines = Lines(path, request.options.encoding)
    request.report.details['encoding'] = lines.encoding
    return (read_json if is_json(lines) else read_delimited)(lines, request)
