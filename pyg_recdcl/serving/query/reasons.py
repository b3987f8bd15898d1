"""The words of an explanation, which claim a purchase only where there was one."""

from dataclasses import dataclass
from typing import Any

from pyg_recdcl.pipeline.fitted import Fitted


@dataclass(frozen=True)
class Wording:
    """What a model's data can tell about its events.

    Attributes:
        has_kinds: Whether they are of several kinds, such as views and purchases.
        has_target: Whether the events of the kind that is predicted are marked.
    """

    has_kinds: bool
    has_target: bool

    @classmethod
    def of(cls, fitted: Fitted) -> 'Wording':
        options = fitted.report['data'].get('read_options', {})
        has_target = 'is_target' in fitted.data.columns
        is_named = bool(options.keys() & {'event_col', 'event_weights'})
        return cls(has_target or is_named, has_target)

    def of_item(self, name: Any, is_of_target_kind: bool) -> str:
        is_bought = is_of_target_kind if self.has_target else not self.has_kinds
        return f'bought {name}' if is_bought else f'interacted with {name}'

    def of_signal(self, reason: str) -> str:
        """A scorer counts events of all kinds, and calls them purchases."""
        if self.has_kinds and reason.startswith('bought '):
            return reason.replace('bought', 'interacted', 1)
        return reason
