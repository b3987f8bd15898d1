"""Declares an option once, for the Python API, the flags and saved files."""

import dataclasses
import difflib
import math
import numbers
import typing
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self

from pyg_recdcl.errors import InputError


def option(
    default: Any,
    help: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    choices: Collection[str] | None = None,
    panel: str | None = None,
) -> Any:
    """A field of :class:`Options`, with its help, the values it admits, and the panel
    of the help page that shows it, if that is not its group's."""
    rules = {'least': least, 'above': above, 'most': most, 'choices': choices}
    return dataclasses.field(
        default=default, metadata={'help': help, 'panel': panel, **rules}
    )


def refuse_unknown(names: Iterable[str], known: Collection[str], what: str) -> None:
    """Raises for the first name that is not known, and offers the closest."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), list(known), n=1)
            hint = f' Did you mean {close[0]!r}?' if close else ''
            raise InputError(
                f'Unknown {what} {name!r}.{hint} Choose from: {", ".join(known)}.'
            )


def spell(name: str, has_flag: bool = True) -> str:
    """An option as both Python and the shell write it, for messages."""
    return f'{name} (--{name.replace("_", "-")})' if has_flag else name


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base class of groups of options, which check themselves when made."""

    has_flags: ClassVar[bool] = True  # Whether an error names the flag too.

    def __post_init__(self) -> None:
        for field in self.options():
            value = _checked(field, getattr(self, field.name), self.has_flags)
            object.__setattr__(self, field.name, value)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in cls.options()]

    @classmethod
    def options(cls) -> list[dataclasses.Field]:
        return [field for field in dataclasses.fields(cls) if field.metadata]

    @classmethod
    def create(cls, values: Mapping[str, Any]) -> Self:
        """Refuses unknown names, and reads :obj:`None` as the default."""
        refuse_unknown(values, cls.names(), 'setting')
        return cls(**{k: v for k, v in values.items() if v is not None})

    def subset(self, group: type['Options']) -> dict[str, Any]:
        """The values of the options that ``group`` declares."""
        return {name: getattr(self, name) for name in group.names()}


def check_type(name: str, value: Any, *kinds: Any, has_flag: bool = True) -> Any:
    """Returns a value as the first of some types that it can be."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if int in kinds and is_number and isinstance(value, numbers.Integral):
        value = int(value)
    elif float in kinds and is_number and math.isfinite(value):
        value = float(value)
    elif bool in kinds and type(value).__name__ in ('bool', 'bool_'):  # NumPy's too.
        value = bool(value)
    elif str in kinds and type(value).__name__ == 'device':
        value = str(value)
    elif is_number or type(value) not in kinds:
        wanted = {int: 'a whole number', float: 'a finite number', str: 'text'}
        kind = wanted.get(kinds[0], 'True or False')
        raise InputError(f'{spell(name, has_flag)} must be {kind}, not {value!r}.')
    return value


def _checked(field: dataclasses.Field, value: Any, has_flag: bool) -> Any:
    kinds = typing.get_args(field.type) or (field.type,)
    if Any in kinds or (value is None and type(None) in kinds):
        return value
    value = check_type(field.name, value, *kinds, has_flag=has_flag)
    name, rules = spell(field.name, has_flag), field.metadata
    if rules['choices'] is not None:
        refuse_unknown([value], rules['choices'], field.name)
    if rules['least'] is not None and value < rules['least']:
        raise InputError(f'{name} must be at least {rules["least"]}, not {value}.')
    if rules['above'] is not None and value <= rules['above']:
        raise InputError(f'{name} must be above {rules["above"]}, not {value}.')
    if rules['most'] is not None and value > rules['most']:
        raise InputError(f'{name} must be at most {rules["most"]}, not {value}.')
    return value
