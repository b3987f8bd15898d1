from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import names_both

_LISTS = 'A file of one item a line, or a table of user and item,'


def recommend(
    folder: flags.Folder,
    user: flags.Users = None,
    everyone: Annotated[bool, typer.Option('--all', help='Every user.')] = False,
    item: Annotated[
        list[str] | None,
        typer.Option(
            help="An item of a new user's history or, with --user, one of "
            "that user's newest; repeatable."
        ),
    ] = None,
    histories: Annotated[
        Path | None, typer.Option(help='A file of the events of new users.')
    ] = None,
    events: Annotated[
        Path | None, typer.Option(help='A file of newest events, which count at once.')
    ] = None,
    k: flags.K = 10,
    exclude_known: Annotated[
        bool | None,
        typer.Option(
            help='Leave out the items that a user has. (default: unless '
            'the model has --repeats, or there are --candidates)'
        ),
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(help=f'{_LISTS} to put in order.')
    ] = None,
    allow: Annotated[
        Path | None, typer.Option(help=f'{_LISTS} to choose from.')
    ] = None,
    deny: Annotated[Path | None, typer.Option(help=f'{_LISTS} to leave out.')] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            help='A condition on the item table, such as brand=Acme or "price<20"; '
            'repeatable.'
        ),
    ] = None,
    max_per: Annotated[
        list[str] | None,
        typer.Option(
            help='The most items with one value of a column, such as brand=2.'
        ),
    ] = None,
    popularity: Annotated[
        float, typer.Option(help='Towards rare items at -1, or best-sellers at 1.')
    ] = 0.0,
    on_unknown: Annotated[
        str, typer.Option(help='For an unknown user: raise, skip or popular.')
    ] = 'raise',
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
) -> None:
    """List the best items for users, or for new users' histories."""
    num_audiences = bool(user or item) + everyone + bool(histories)
    if num_audiences > 1 or not (num_audiences or candidates or events):
        raise InputError(
            'Say whom to recommend to, by one of --user ID, --all, --item ID and '
            '--histories FILE.'
        )
    if events and (item or histories):
        raise InputError('Give the events once: by --events, --item or --histories.')
    from pyg_recdcl import Recommender

    recommender = Recommender.load(folder, device)
    rules: dict[str, Any] = {
        'exclude_known': exclude_known,
        'candidates': candidates and _read_lists(candidates),
        'allow': allow and _read_lists(allow),
        'deny': deny and _read_lists(deny),
        'where': where or None,
        'max_per': dict(map(_quota, max_per)) if max_per else None,
        'popularity': popularity,
    }
    if histories or (item and not user):
        frames = iter([recommender.recommend_from_items(histories or item, k, **rules)])
    else:
        users = recommender.users_ if everyone else user or None
        frames = recommender.iter_recommend(
            users, k, on_unknown=on_unknown, events=events or item or None, **rules
        )
    deliver(frames, 'recommendations', output, as_json, guard_formulas)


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
