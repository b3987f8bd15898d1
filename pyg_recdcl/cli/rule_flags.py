"""The flags that shape a list, for the commands that give lists or store rules."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import names_both

LISTS = (
    "The file has one item a line, or a user and an item column for each user's own "
    'list.'
)
Allow = Annotated[
    Path | None, typer.Option(help=f'Recommend only these items. {LISTS}')
]
Deny = Annotated[
    Path | None, typer.Option(help=f'Never recommend these items. {LISTS}')
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        help='List only items that meet a condition on the item table, such as '
        'brand=Acme or "price<20"; repeatable.'
    ),
]
MaxPer = Annotated[
    list[str] | None,
    typer.Option(
        help='A quota for each list: brand=2 allows two items of any one brand.'
    ),
]
Variety = Annotated[
    float | None,
    typer.Option(
        help='How strongly to keep near-duplicates out of a list, from 0 to 1.'
    ),
]
Popularity = Annotated[
    float | None,
    typer.Option(
        help='Below 0 favours rare items, and above 0 best-sellers. Try -1 or 1.'
    ),
]
Promote = Annotated[
    list[str] | None,
    typer.Option(
        help='Reserve a share of each list for some items. Give the word new, or a '
        'condition such as sale=true; repeatable.'
    ),
]
PromoteShare = Annotated[
    float | None,
    typer.Option(help='The share of each list that --promote reserves. (default: 0.1)'),
]
ItemColumns = Annotated[
    str | None,
    typer.Option(
        metavar='COLUMNS',
        help='The columns of the item table to show, such as title,price.',
    ),
]


def as_rules(**flags: Any) -> dict[str, Any]:
    """The flags that were given, as the library's arguments."""
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    return {name: _READERS.get(name, _as_it_is)(value) for name, value in given.items()}


def _profile(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if not text.rpartition('=')[0]:
            raise InputError(
                '--profile takes a column and a value, such as country=France, not '
                f'{text!r}.'
            )
    return dict(text.split('=', 1) for text in texts)


def _read_lists(path: Path) -> Any:
    """A table is told from a list of ids by the names of its columns."""
    from pyg_recdcl.io.files.text import read_ids
    from pyg_recdcl.io.options import ReadOptions
    from pyg_recdcl.io.reader import make_request, read_rows

    request = make_request(ReadOptions(feedback=False), False, False)
    rows: Any = None
    try:
        rows = read_rows(path, request) if path.is_file() else None  # Not a pipe.
    except InputError as error:
        rows = error
    if not any(map(names_both, request.headers)):
        return read_ids(path)
    if isinstance(rows, InputError):
        raise rows
    return rows


def _quota(text: str) -> tuple[str, int]:
    column, _, number = text.rpartition('=')
    if not column or not number.strip().isdecimal():
        raise InputError(
            f'--max-per takes a column and a number, such as brand=2, not {text!r}.'
        )
    return column, int(number)


def _as_it_is(value: Any) -> Any:
    return value


_READERS: dict[str, Any] = {
    **dict.fromkeys(('candidates', 'allow', 'deny'), _read_lists),
    'max_per': lambda texts: dict(map(_quota, texts)),
    'promote': lambda texts: 'new' if texts == ['new'] else texts,
    'profile': _profile,
    'item_columns': lambda text: [name.strip() for name in text.split(',')],
}
