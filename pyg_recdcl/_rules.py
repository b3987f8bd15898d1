"""The rules that shape a list. The Python arguments, the flags, the bodies of HTTP
requests and a folder's stored rules all come from these declarations."""

# ruff: noqa: RUF009 (option returns a field)

import inspect
import re
import textwrap
import typing
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Annotated, Any, TypeAlias, TypeVar

from pyg_recdcl._options import Options, option

CONDITION = re.compile(r'([^<>=!]+)(==|!=|<=|>=|=|<|>)(.*)', re.DOTALL)
DEFAULT_PROMOTE_SHARE = 0.1

# The kinds of rules that are no plain numbers, each with the forms that Python takes.
Items: TypeAlias = Annotated[
    Any,
    "Give one list for all, or each user's own as a dictionary or a frame of ``user`` "
    'and ``item``.',
]
Conditions: TypeAlias = Annotated[
    Any, "Give ``['brand=Acme|Zen', 'price<20']`` or ``{'brand': 'Acme'}``."
]
Promoted: TypeAlias = Annotated[Any, "Give ``'new'``, or conditions as for ``where``."]
Quotas: TypeAlias = Annotated[Any, "Give ``{'category': 2}``."]
Columns: TypeAlias = Annotated[Any, 'Give a name or a list of names.']
Profile: TypeAlias = Annotated[
    Any,
    "Give ``{'country': 'France'}``. Without ``users``, there is one list, for the "
    "user ``'new'``.",
]

_Method = TypeVar('_Method', bound=Callable)


@dataclass(frozen=True, kw_only=True)
class CommonRules(Options):
    """The rules for every list of items, whether it is for a user or for a cart."""

    deny: Items = option(None, 'Items that may not be listed.')
    allow: Items = option(None, 'The only items that may be listed.')
    where: Conditions = option(
        None, "Conditions on the item table's columns, which every listed item meets."
    )
    max_per: Quotas = option(
        None, 'The most items that a list may have with one value of a column.'
    )
    variety: float = option(
        0.0,
        'From 0 to 1, how strongly to keep items that are alike, such as the variants '
        'of one product, from filling a list.',
        least=0,
        most=1,
    )


@dataclass(frozen=True, kw_only=True)
class StoredRules(CommonRules):
    """The rules that a folder can hold for all lists. There, their values are plain
    data: lists of ids and of conditions, and a dictionary of quotas."""

    exclude_known: bool | None = option(
        None,
        'Whether to leave out the items that a user is known to have, in any part of '
        'the split. What a user returned or disliked is always left out. (default: '
        'yes, unless the model was trained with repeats or there are candidates)',
    )
    popularity: float = option(
        0.0,
        'Below 0 it favours rare items, and above 0 best-sellers. Try -1 or 1.',
        least=-100,
        most=100,
    )
    promote: Promoted = option(
        None,
        'The items that get a share of each list. The columns "promoted" and "reason" '
        'mark them.',
    )
    promote_share: float | None = option(
        None,
        'The share of each list that goes to promoted items. (default: '
        f'{DEFAULT_PROMOTE_SHARE})',
        above=0,
        most=1,
    )

    @property
    def columns(self) -> list[str]:
        """The item columns that the stored rules name."""
        promoted = self.promote if isinstance(self.promote, list) else []
        conditions = map(CONDITION.fullmatch, [*(self.where or []), *promoted])
        names = [found[1].strip() for found in conditions if found]
        return [*names, *(self.max_per or {})]

    def to_dict(self) -> dict[str, Any]:
        """The rules that are set."""
        unset = asdict(StoredRules())
        return {name: v for name, v in asdict(self).items() if v != unset[name]}

    def changed(self, changes: dict[str, Any]) -> 'StoredRules':
        """A rule that is changed to :obj:`None`, or to one without effect, is gone."""
        merged = self.to_dict() | changes
        for name in ('deny', 'where', 'max_per'):
            if merged.get(name) in ([], {}):
                del merged[name]
        return StoredRules.create(merged)


@dataclass(frozen=True, kw_only=True)
class ItemRules(CommonRules):
    """What a request for the lists of items or carts may give."""

    item_columns: Columns = option(
        None, 'The columns of the item table to show. (default: the title)'
    )


@dataclass(frozen=True, kw_only=True)
class UserRules(ItemRules, StoredRules):
    """What a request for the lists of users may give."""

    candidates: Items = option(None, 'Items to put in order. No others are listed.')
    profile: Profile = option(
        None,
        'What is known of a user without events, in the columns of the user table.',
    )
    wide: bool = option(
        False,
        'Whether to give one row for each user, with the columns item_1, title_1, '
        'item_2 and so on, as mailing tools take it.',
    )


def takes_rules(group: type[Options]) -> Callable[[_Method], _Method]:
    """Puts a group's rules in the place of a method's ``**rules``, in its signature and
    in the arguments of its docstring."""

    def declare(method: Any) -> Any:
        signature, lines = inspect.signature(method), []
        parameters = list(signature.parameters.values())[:-1]
        for field in group.options():
            kind, forms = field.type, ''
            if typing.get_origin(kind) is Annotated:
                kind, forms = typing.get_args(kind)
            parameters.append(
                inspect.Parameter(
                    field.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=field.default,
                    annotation=kind,
                )
            )
            text = f'{field.name}: {field.metadata["help"]} {forms}'
            lines += textwrap.wrap(text, 76, subsequent_indent=' ' * 4)
        method.__signature__ = signature.replace(parameters=parameters)
        method.__doc__ = (inspect.getdoc(method) or '').replace(
            '**rules: The rules.', '\n    '.join(lines)
        )
        return method

    return declare
