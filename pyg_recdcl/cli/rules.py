import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import show, show_json
from pyg_recdcl.errors import InputError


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
    deny: Annotated[
        Path | None, typer.Option(help='A file of all items to hide, one a line.')
    ] = None,
    allow: Annotated[
        Path | None, typer.Option(help='A file of the only items to show, one a line.')
    ] = None,
    where: rule_flags.Where = None,
    max_per: rule_flags.MaxPer = None,
    popularity: rule_flags.Popularity = None,
    variety: rule_flags.Variety = None,
    promote: rule_flags.Promote = None,
    promote_share: rule_flags.PromoteShare = None,
    exclude_known: Annotated[
        bool | None, typer.Option(help='Leave out the items that a user has.')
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
) -> None:
    """Show or change the rules that hold for all of a model's lists.

    A flag replaces the stored rule of its name, and the other rules stay."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.pipeline.store.lock import locked

    changes = rule_flags.as_rules(
        deny=deny,
        allow=allow,
        where=where,
        max_per=max_per,
        popularity=popularity,
        variety=variety,
        promote=promote,
        promote_share=promote_share,
        exclude_known=exclude_known,
    )
    if changes or hide or unhide or clear:
        with locked(folder):
            recommender = Recommender.load(folder, 'cpu')
            stored = recommender.rules_
            changes = _cleared(clear or [], stored) | changes
            if hide or unhide:
                hidden = (stored | changes).get('deny')
                changes['deny'] = _hidden(hidden, hide or [], unhide or [])
            recommender.set_rules(**changes)._share_rules_with(folder)
    else:
        recommender = Recommender.load(folder, 'cpu')
        recommender._check_rules()
    if as_json:
        return show_json(recommender.rules_)
    lines = [
        f'{name}: {json.dumps(value, ensure_ascii=False)}'
        for name, value in recommender.rules_.items()
    ]
    show(*lines or ['No rules are stored.'])


def _cleared(names: list[str], stored: dict[str, Any]) -> dict[str, None]:
    names = list(stored) if 'all' in names else names
    return {name.replace('-', '_'): None for name in names}


def _hidden(before: Any, hide: list[str], unhide: list[str]) -> list[str]:
    from pyg_recdcl.serving.query.lookup import as_list

    hidden = [] if before is None else as_list(before)
    if unknown := [item for item in unhide if item not in hidden]:
        raise InputError(
            f'{unknown[0]!r} is not hidden. "recdcl rules" lists the hidden items.'
        )
    return [item for item in [*hidden, *hide] if item not in unhide]
