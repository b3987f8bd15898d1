import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl._rules import StoredRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError


@rule_flags.with_rules(StoredRules)
def rules(
    folder: flags.Folder,
    hide: Annotated[
        list[str] | None,
        typer.Option(metavar='ID', help='Never recommend this item; repeatable.'),
    ] = None,
    unhide: Annotated[
        list[str] | None,
        typer.Option(metavar='ID', help='Show a hidden item again; repeatable.'),
    ] = None,
    clear: Annotated[
        list[str] | None,
        typer.Option(
            metavar='RULE',
            help='Remove a stored rule by its name, such as where; "all" removes '
            'every rule.',
        ),
    ] = None,
    as_json: flags.Json = False,
    **given: Any,
) -> None:
    """Show or change the rules that hold for all of a model's lists.

    A flag replaces the stored rule of its name, and the other rules stay."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.store.lock import locked

    changes = rule_flags.as_rules(given)
    if changes or hide or unhide or clear:
        with locked(folder):
            stored = _change(folder, changes, clear or [], hide or [], unhide or [])
    else:
        recommender = Recommender.load(folder, 'cpu')
        recommender._served.warn_of_unusable_rules()
        stored = recommender.rules_
    if as_json:
        return show_json(stored)
    lines = [
        f'{name}: {json.dumps(value, ensure_ascii=False)}'
        for name, value in stored.items()
    ]
    show(*lines or ['No rules are stored.'])


def _change(
    folder: Path, changes: dict, clear: list[str], hide: list[str], unhide: list[str]
) -> dict[str, Any]:
    """Returns the rules that are stored afterwards. A save that does not load cannot
    check them, but a server may still answer from an earlier one. So hiding, and the
    removal of rules, work without it."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.data import Vocabulary
    from pyg_recdcl.serving.query.lists.standing_rules import as_change, without_items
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
    items = Vocabulary([] if recommender is None else recommender.items_)
    stored = decisions.rules.to_dict()
    names = stored if 'all' in clear else clear
    changes = {name.replace('-', '_'): None for name in names} | changes
    if hide or unhide:
        before = (stored | changes).get('deny')
        hidden = [*([] if before is None else as_list(before)), *hide]
        changes['deny'] = without_items(hidden, unhide, items)
    if recommender is None:
        write_decisions(decisions.changed(as_change(changes, items)), folder)
    else:
        recommender.set_rules(**changes)._served.share_decisions_with(folder)
    return read_decisions(folder).rules.to_dict()
