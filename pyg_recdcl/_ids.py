"""What makes two ids the same: their text."""

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from pyg_recdcl.errors import InputError

WHOLE_FLOAT = re.compile(r'(-?\d+)(?:\.0+|,00?)')
_CONTROL = re.compile(r'[\x00-\x08\x0e-\x1f\x7f]')


def id_text(value: Any) -> str:
    """An id of any type as text; empty if it is missing."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return _bytes_text(value)
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if value is None or value is pd.NA or value != value:
        return ''
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return f'{value.to_integral_value():f}'
    return str(value)


def _bytes_text(value: bytes) -> str:
    """Bytes that are no text are spelt as a UUID or a hash usually is."""
    with suppress(UnicodeDecodeError):
        if not _CONTROL.search(text := value.decode()):
            return text.strip()
    return str(UUID(bytes=value)) if len(value) == 16 else value.hex()


def id_texts(ids: pd.Index) -> list[str]:
    return [id_text(value) for value in ids.tolist()]


def refuse_rounded(ids: pd.Index, role: str) -> None:
    """Floats past their mantissa have lost digits, and distinct ids have merged."""
    values = np.asarray(ids)
    if values.dtype == object:
        values = np.array([value for value in values if isinstance(value, float)])
    if values.dtype.kind == 'f' and values.size:
        largest = float(np.abs(values).max())
        if largest > 2.0 ** (np.finfo(values.dtype).nmant + 1):
            raise InputError(
                f'The {role} ids are floating-point numbers as large as {largest:g}, '
                'which have lost digits. Load or export that column as text.'
            )


@lru_cache(maxsize=1 << 16)  # An update asks about each known id more than once.
def loose_text(text: str) -> str:
    """What is left of an id after all that spreadsheets and exports do to one."""
    text = ' '.join(unicodedata.normalize('NFKC', text).casefold().split()).strip(
        '=\'"'
    )
    whole = WHOLE_FLOAT.fullmatch(text)
    return (whole[1] if whole else text).lstrip('0')
