"""Results to standard output, notes to standard error."""

import io
import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyg_recdcl._messages import printable
from pyg_recdcl.io.database.urls import describe, hide_passwords

if TYPE_CHECKING:
    import pandas as pd

    from pyg_recdcl.pipeline.fitted import Fitted


def note(*lines: str) -> None:
    for line in lines:
        print(printable(hide_passwords(line)), file=sys.stderr)


def show(*lines: str) -> None:
    encoding = sys.stdout.encoding or 'utf-8'
    for line in lines:
        print(printable(line).encode(encoding, 'backslashreplace').decode(encoding))


def show_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, default=str))


def show_frame(frame: 'pd.DataFrame', digits: int = 4) -> None:
    """Aligned columns, with text to the left and numbers to the right."""
    columns = []
    for name, values in frame.items():
        is_score = values.dtype.kind == 'f' and name not in ('user', 'item', 'query')
        cells = [f'{v:.{digits}f}' if is_score else printable(str(v)) for v in values]
        cells = ['' if v is None else cell for v, cell in zip(values, cells)]
        width = max(map(len, [str(name), *cells]))
        align = str.rjust if values.dtype.kind in 'fiu' else str.ljust
        columns.append([align(cell, width) for cell in (str(name), *cells)])
    show(*('  '.join(row).rstrip() for row in zip(*columns)))


def show_scores(scores: dict[str, dict[str, float] | None]) -> None:
    import pandas as pd

    rows = [{'': part, **values} for part, values in scores.items() if values]
    if rows:
        show_frame(pd.DataFrame(rows))


def show_horizon(fitted: 'Fitted') -> None:
    """Where there is a horizon: its figures, and a heading for the usual scores."""
    from pyg_recdcl.pipeline.status import status_of
    from pyg_recdcl.reporting.verdict import horizon_check, horizon_verdict

    if (found := horizon_check(fitted.report)) is None:
        return
    (part, check), span = found, status_of(fitted).horizon
    show(
        horizon_verdict(part, check, span).text,
        '',
        f'Lists that are updated every {span}:',
    )
    show_scores(
        {
            f'{part}, {name}': {'recall@20': recall}
            for name, recall in check['recall'].items()
        }
    )
    show('', 'Lists that are made once, and never updated:')


def deliver(
    frames: Iterable['pd.DataFrame'],
    name: str,
    output: str | None,
    as_json: bool,
    guard_formulas: bool = True,
    overwrite: bool = False,
    item_columns: Sequence[str] = (),
) -> None:
    """To ``output``, or as JSON, or as a table in a terminal and CSV in a pipe. An
    earlier output may show any of the ``item_columns``."""
    from pyg_recdcl.io.writer import plain_rows, write_csv, write_table

    if output is not None:
        note(
            *write_table(
                frames,
                output,
                guard_formulas=guard_formulas,
                overwrite=overwrite,
                optional_columns=item_columns,
            )
        )
        note(f'Wrote {describe(output)}.')
        if as_json:
            show_json({'output': describe(output)})
    elif as_json:
        show_json({name: list(plain_rows(frames))})
    elif sys.stdout.isatty():
        for frame in frames:
            show_frame(frame)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding='utf-8')
        note(*write_csv(frames, sys.stdout, ',', guard_formulas))
