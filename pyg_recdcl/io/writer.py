"""Tables out to files, databases and terminals, with ids as text."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pyg_recdcl._atomic import atomic_path
from pyg_recdcl._imports import import_extra
from pyg_recdcl._messages import printable
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.database.urls import find_database
from pyg_recdcl.io.database.writing import write_database
from pyg_recdcl.io.files.outputs import first_rows, is_earlier_output, refuse_foreign

Frames = Iterable[pd.DataFrame]

_FORMULA = re.compile(r'(?![-+]?\d+(\.\d+)?\Z)[=+\-@\t\r]')
_EXCEL_ROWS = 1 << 20
_ENDINGS = ('.csv', '.tsv', '.jsonl', '.json', '.parquet', '.xlsx')


def write_table(
    frames: pd.DataFrame | Frames,
    path: str | os.PathLike,
    *,
    guard_formulas: bool = True,
    overwrite: bool = False,
    optional_columns: Collection[str] = (),
) -> list[str]:
    """Writes a frame, or a stream of frames, in the format that the file's ending
    names, or to a table of a database. Either is replaced whole or not at all.

    Args:
        frames: The rows to write.
        path: A ``.csv``, ``.tsv``, ``.jsonl``, ``.json``, ``.parquet`` or ``.xlsx``;
            or a database as ``URL#table``.
        guard_formulas: Whether, in CSV and TSV, text that a spreadsheet would run
            as a formula gets a leading apostrophe.
        overwrite: Whether to replace a file or a table that is no earlier version of
            these rows. An earlier version has the same columns, or is a ranked list
            as they are.
        optional_columns: Further columns that an earlier list may have had.

    Returns:
        Notes on anything that was changed.
    """
    frames = iter([frames] if isinstance(frames, pd.DataFrame) else frames)
    first = next(frames, pd.DataFrame())
    frames = chain([first], frames) if len(first.columns) else frames

    def is_ours(old: pd.DataFrame) -> bool:
        return is_earlier_output(old, first, optional_columns)

    if database := find_database(path):
        write_database(frames, database, is_ours, overwrite)
        return []
    path = Path(path).expanduser()
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(
            f'Cannot tell the format of {path}. End it in {_ENDINGS}, or name a table '
            'as in sqlite:///shop.db#lists.'
        )
    if path.name == 'rules.json' and path.with_name('model.json').exists():
        raise InputError(f"{path} is for the model's rules. Choose another name.")
    if not overwrite:
        refuse_foreign(path, lambda file: is_ours(first_rows(file)))
    with atomic_path(path) as partial:
        if ending == '.parquet':
            _write_parquet(frames, partial)
        elif ending == '.xlsx':
            _write_excel(frames, partial)
        else:
            with partial.open('w', encoding='utf-8', newline='') as file:
                if ending in ('.csv', '.tsv'):
                    sep = ',' if ending == '.csv' else '\t'
                    return write_csv(frames, file, sep, guard_formulas)
                _write_json(frames, file, as_array=ending == '.json')
    return []


def write_csv(frames: Frames, file: IO, sep: str, guard_formulas: bool) -> list[str]:
    guarded = set()

    def guard(text: str) -> str:
        if not _FORMULA.match(text):
            return text
        guarded.add(text)
        return f"'{text}"

    for number, frame in enumerate(frames):
        if guard_formulas:
            frame = map_text(frame, guard).rename(columns=lambda c: guard(str(c)))
        # With CRLF as the line end, the writer quotes an id that holds either.
        ending = '\r\n' if _holds_return(frame) else '\n'
        frame.to_csv(
            file, sep=sep, index=False, header=not number, lineterminator=ending
        )
    if not guarded:
        return []
    return [
        f'{len(guarded):,} id(s) or name(s) that a spreadsheet would run as a formula '
        'got a leading apostrophe. Turn this off with --no-guard-formulas, or write '
        '.jsonl.'
    ]


def map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    frame = frame.copy()
    for name in frame.select_dtypes(exclude=['number', 'bool']):
        values = frame[name].astype(object)
        changed = {v: change(v) if isinstance(v, str) else v for v in values.unique()}
        frame[name] = values.map(changed)
    return frame


def plain_rows(frames: Frames) -> Iterator[dict]:
    for frame in frames:
        yield from frame.astype(object).where(frame.notna(), None).to_dict('records')


def _holds_return(frame: pd.DataFrame) -> bool:
    texts = frame.select_dtypes(exclude=['number', 'bool'])
    return any('\r' in str(value) for name in texts for value in texts[name].unique())


def _write_json(frames: Frames, file: IO, as_array: bool) -> None:
    lines = (json.dumps(row, default=str) for row in plain_rows(frames))
    if as_array:
        file.write('[')
        file.writelines(f'{"," * bool(n)}\n{line}' for n, line in enumerate(lines))
        file.write('\n]\n')
    else:
        file.writelines(f'{line}\n' for line in lines)


def _write_parquet(frames: Frames, path: Path) -> None:
    writer = None
    try:
        for frame in frames:
            text = {name: 'string' for name in frame if frame[name].dtype == object}
            table = pa.Table.from_pandas(frame.astype(text), preserve_index=False)
            writer = writer or parquet.ParquetWriter(path, table.schema)
            writer.write_table(table)
    finally:
        if writer is not None:
            writer.close()


def _write_excel(frames: Frames, path: Path) -> None:
    openpyxl = import_extra('openpyxl', 'excel')
    rows: list[list] = []
    for frame in frames:
        ids = {name: object for name in ('user', 'item', 'query') if name in frame}
        frame = frame.astype(ids).astype(dict.fromkeys(ids, 'string'))
        rows = rows or [list(frame.columns)]
        rows += [list(row.values()) for row in plain_rows([map_text(frame, printable)])]
        if len(rows) > _EXCEL_ROWS:
            raise InputError(
                f'A sheet holds {_EXCEL_ROWS:,} rows. Write .csv or .parquet instead.'
            )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        cells = [openpyxl.cell.WriteOnlyCell(sheet, value) for value in row]
        for cell, value in zip(cells, row):
            if isinstance(value, str):
                cell.data_type = 's'  # Or else text that starts with = is a formula.
        sheet.append(cells)
    book.save(path)
