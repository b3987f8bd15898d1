"""The order of the flags on a command's help page."""

import copy
import inspect
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from typer.models import OptionInfo

from pyg_recdcl.settings import PANELS


def opening_with(
    first: Sequence[str], panels: Mapping[str, Sequence[str]]
) -> Callable[[Callable], Callable]:
    """Opens a command's help with the flags ``first``. ``panels`` names a panel for
    each of the command's own flags, which would otherwise stand among those."""
    panel_of: dict[str, str | None] = {
        name: panel for panel, names in panels.items() for name in names
    }
    panel_of |= dict.fromkeys(first)

    def place(parameter: inspect.Parameter) -> int:
        if parameter.name in first:
            return first.index(parameter.name)
        return len(first) + PANELS.index(_option(parameter).rich_help_panel)

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        source, *flags = signature.parameters.values()
        flags = [
            _in_panel(flag, panel_of[flag.name]) if flag.name in panel_of else flag
            for flag in flags
        ]
        flags.sort(key=place)
        command.__signature__ = signature.replace(parameters=[source, *flags])
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return decorate


def _option(parameter: inspect.Parameter) -> Any:
    return typing.get_args(parameter.annotation)[1]


def _in_panel(parameter: inspect.Parameter, panel: str | None) -> inspect.Parameter:
    # Other commands share the option, and keep it where it is.
    option: OptionInfo = copy.copy(_option(parameter))
    option.rich_help_panel = panel
    kind = typing.get_args(parameter.annotation)[0]
    return parameter.replace(
        kind=parameter.KEYWORD_ONLY, annotation=Annotated[kind, option]
    )
