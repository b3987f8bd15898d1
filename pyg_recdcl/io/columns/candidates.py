"""The columns of one table while their roles are being settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import is_index, listing
from pyg_recdcl.io.columns.profile import Profiles
from pyg_recdcl.io.columns.words import topics
from pyg_recdcl.io.formats import Request

SIDES = ('user', 'item')
_MOST_COLUMNS = 200  # Further ones count by their names alone.


@dataclass
class Candidates:
    """Columns are known by their positions. ``places`` holds the roles given so far."""

    names: Sequence[Any]
    profile: Profiles
    request: Request
    places: dict[str, int] = field(default_factory=dict)

    @property
    def free(self) -> list[int]:
        taken = set(self.places.values())
        return [
            at
            for at, name in enumerate(self.names)
            if at not in taken and not is_index(name)
        ]

    def about(self, at: int) -> set[str]:
        """What the words of a column's name are about."""
        return set(topics(self.names[at]))

    def described(self) -> dict[int, set[str]]:
        """The free columns that are worth a look, each with what its name is about."""
        return {at: self.about(at) for at in self.free[:_MOST_COLUMNS]}

    def say_taken(
        self, role: str, at: int, rivals: Sequence[int], why: str, warns: bool = False
    ) -> None:
        others = f', not {self.quoted(rivals)}' if rivals else ''
        self.note(
            f'Took {self.quoted([at])} as the {role}{others}, because {why}. Choose '
            f'with --{role}-col.',
            warns,
        )

    def say_unused(self, at: int, case: str, role: str, warns: bool = False) -> None:
        self.note(
            f'The column {self.quoted([at])} was not used. If {case}, give '
            f'{self.flag(role, at)}.',
            warns,
        )

    def note(self, text: str, warns: bool = False) -> None:
        self.request.report.notes.append(as_warning(text, when=warns))

    def flag(self, role: str, at: int) -> str:
        name = str(self.names[at])
        is_word = name.replace('-', '').replace('_', '').isalnum()
        return f'--{role}-col {name if is_word else repr(name)}'

    def quoted(self, places: Sequence[int]) -> str:
        return ' or '.join(repr(self.names[at]) for at in places[:5])

    def unsettled(self, role: str, rivals: Sequence[int], hint: str = '') -> InputError:
        problem = f'No column names the {role}'
        if rivals:
            problem = f'The {role} could be {self.quoted(rivals)}'
        flags = (spell(f'{r}_col') for r in (SIDES if role in SIDES else [role]))
        return InputError(
            f'{problem}. {listing(self.names)} Settle it with {" and ".join(flags)}, '
            f'and with --no-header if those are not names.{hint}'
        )
