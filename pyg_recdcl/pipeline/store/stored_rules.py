"""The rules that hold for all lists of a folder's model."""

import re
from dataclasses import asdict, dataclass, field
from typing import Any

RULES_FILE = 'rules.json'
CONDITION = re.compile(r'([^<>=!]+)(==|!=|<=|>=|=|<|>)(.*)', re.DOTALL)


@dataclass(frozen=True)
class StoredRules:
    """Plain data, under the names that a query gives the same rules."""

    deny: list = field(default_factory=list)
    allow: list | None = None
    where: list[str] = field(default_factory=list)
    max_per: dict[str, int] = field(default_factory=dict)
    exclude_known: bool | None = None
    popularity: float = 0.0
    variety: float = 0.0
    promote: str | list[str] | None = None
    promote_share: float | None = None

    @property
    def columns(self) -> list[str]:
        """The item columns that the rules name."""
        promoted = self.promote if isinstance(self.promote, list) else []
        conditions = filter(None, map(CONDITION.fullmatch, [*self.where, *promoted]))
        return [*(found[1].strip() for found in conditions), *self.max_per]

    def to_dict(self) -> dict[str, Any]:
        """The rules that are set."""
        unset = asdict(StoredRules())
        return {name: v for name, v in asdict(self).items() if v != unset[name]}

    def changed(self, changes: dict[str, Any]) -> 'StoredRules':
        """A rule that is changed to :obj:`None` is removed."""
        merged = self.to_dict() | changes
        return StoredRules(**{k: v for k, v in merged.items() if v is not None})
