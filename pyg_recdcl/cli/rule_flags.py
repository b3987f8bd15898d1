"""The flags that shape a list, for the commands that give lists or store rules."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from pyg_recdcl import _rules
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import names_both

_ONE_LIST = 'The file has one item a line.'
_LISTS = (
    "The file has one item a line, or a user and an item column for each user's own "
    'list.'
)


class _Form(NamedTuple):
    """How a kind of rule is written as a flag, and what turns that into its value."""

    type: Any
    metavar: str | None = None
    help: str = ''
    read: Callable[[Any], Any] = lambda value: value


def with_rules(group: type[_rules.CommonRules]) -> Callable[[Callable], Callable]:
    """Gives a command, which takes ``**flags``, a flag for each rule of a group."""

    def declare(command: Any) -> Any:
        signature = inspect.signature(command)
        parameters = list(signature.parameters.values())[:-1]
        for field in group.options():
            form = _form_of(field)
            text = f'{field.metadata["help"]} {form.help}'
            if group is _rules.StoredRules:
                text = text.replace(_LISTS, _ONE_LIST)
            flag = typer.Option(
                help=text, metavar=form.metavar, rich_help_panel='Rules'
            )
            annotation: Any = Annotated[form.type | None, flag]
            command.__annotations__[field.name] = annotation
            parameters.append(
                inspect.Parameter(
                    field.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=annotation,
                )
            )
        command.__signature__ = signature.replace(parameters=parameters)
        return command

    return declare


def as_rules(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the library's arguments."""
    return {
        field.name: _form_of(field).read(value)
        for field in _rules.UserRules.options()
        if (value := flags.get(field.name)) not in (None, [])
    }


def _form_of(field: Field) -> _Form:
    return _FORMS.get(field.type) or _Form(field.type)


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


_FORMS: dict[Any, _Form] = {
    _rules.Items: _Form(Path, 'FILE', _LISTS, _read_lists),
    _rules.Conditions: _Form(
        list[str], 'CONDITION', 'Give brand=Acme or "price<20"; repeatable.'
    ),
    _rules.Promoted: _Form(
        list[str],
        'CONDITION',
        'Give the word new, or a condition such as sale=true; repeatable.',
        lambda texts: 'new' if texts == ['new'] else texts,
    ),
    _rules.Quotas: _Form(
        list[str],
        'COLUMN=N',
        'brand=2 allows two items of any one brand; repeatable.',
        lambda texts: dict(map(_quota, texts)),
    ),
    _rules.Columns: _Form(
        str,
        'COLUMNS',
        'Give title,price.',
        lambda text: [n.strip() for n in text.split(',')],
    ),
    _rules.Profile: _Form(
        list[str], 'COLUMN=VALUE', 'Give country=France; repeatable.', _profile
    ),
}
