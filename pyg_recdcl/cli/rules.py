import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl._rules import StoredRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl.serving.query.catalogue import Catalogue


@rule_flags.with_rules(StoredRules)
def rules(
    folder: flags.Folder,
    hide: Annotated[
        list[str] | None,
        typer.Option(
            metavar='ITEM',
            help='Never recommend the item with this id or title; repeatable.',
        ),
    ] = None,
    unhide: Annotated[
        list[str] | None,
        typer.Option(metavar='ITEM', help='Show a hidden item again; repeatable.'),
    ] = None,
    clear: Annotated[
        list[str] | None,
        typer.Option(
            metavar='RULE',
            help='Remove a stored rule by its name, such as where; "all" removes '
            'every rule.',
        ),
    ] = None,
    upcoming: Annotated[
        bool,
        typer.Option(
            '--upcoming',
            help='Accept rules that match no item yet, since they are meant for '
            'products to come.',
        ),
    ] = False,
    as_json: flags.Json = False,
    **given: Any,
) -> None:
    """Show or change the rules that hold for all of a model's lists.

    A flag replaces the stored rule of its name, and the other rules stay."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.store.lock import locked

    changes = rule_flags.as_rules(given)
    items: Catalogue | None
    if changes or hide or unhide or clear:
        with locked(folder):
            stored, items = _change(
                folder, changes, clear or [], hide or [], unhide or [], upcoming
            )
    elif upcoming:
        raise InputError('--upcoming needs a rule to store, such as --hide ID.')
    else:
        recommender = Recommender.load(folder, 'cpu')
        recommender._served.warn_of_unusable_rules()
        stored, items = recommender.rules_, recommender._engine.items
    if as_json:
        return show_json(stored)
    lines = []
    for name, value in stored.items():
        lines.append(f'{name}: {json.dumps(value, ensure_ascii=False)}')
        if name in ('deny', 'allow') and items is not None:
            lines += _meanings(value, items)
    show(*lines or ['No rules are stored.'])


def _meanings(entries: list[str], items: 'Catalogue') -> list[str]:
    """A line for each entry of a rule that has a title, or that matches no item."""
    texts = [
        items.describe(items.matches(entry)) or f'{entry}: no such item yet'
        for entry in entries
    ]
    return [f'  {text}' for text, entry in zip(texts, entries) if text != entry]


def _change(
    folder: Path,
    changes: dict,
    clear: list[str],
    hide: list[str],
    unhide: list[str],
    upcoming: bool,
) -> tuple[dict[str, Any], 'Catalogue | None']:
    """Returns the rules that are stored afterwards, and the model's items. A save that
    does not load cannot check the rules, but a server may still answer from an earlier
    one. So hiding, and the removal of rules, work without it."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.data import Vocabulary
    from pyg_recdcl.serving.query.lists.new_rules import as_change, without_items
    from pyg_recdcl.serving.query.request import as_list
    from pyg_recdcl.store.decisions import read_decisions, write_decisions
    from pyg_recdcl.store.storage import MODEL

    decisions = read_decisions(folder)
    try:
        recommender = Recommender.load(folder, 'cpu')
    except InputError as error:
        if not MODEL.exists(folder) or changes.keys() - {'deny', 'allow'}:
            raise
        note(f'The newest save does not load, so the ids were not checked. {error}')
        recommender = None
    items = None if recommender is None else recommender._engine.items
    stored = decisions.rules.to_dict()
    names = stored if 'all' in clear else clear
    changes = {name.replace('-', '_'): None for name in names} | changes
    if hide or unhide:
        before = (stored | changes).get('deny')
        hidden = [*([] if before is None else as_list(before)), *hide]
        changes['deny'] = without_items(hidden, unhide, items)
    if recommender is None:
        write_decisions(decisions.changed(as_change(changes, Vocabulary([]))), folder)
    else:
        recommender.set_rules(upcoming=upcoming, **changes)
        recommender._served.share_decisions_with(folder)
    return read_decisions(folder).rules.to_dict(), items
