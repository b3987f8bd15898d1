from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl._rules import UserRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


@flags.with_threads
@rule_flags.with_rules(UserRules)
def recommend(
    folder: flags.Folder,
    user: flags.Users = None,
    everyone: Annotated[
        bool, typer.Option('--all', help='Make a list for every user.')
    ] = False,
    item: Annotated[
        list[str] | None,
        typer.Option(
            help='The id or title of an item that a new user has taken; repeatable. '
            'With --user, one that this user has taken since the last update.'
        ),
    ] = None,
    histories: Annotated[
        Path | None,
        typer.Option(
            help='A log of users that the model does not know. Each gets a list.'
        ),
    ] = None,
    events: Annotated[
        Path | None,
        typer.Option(
            help="A log of known users' events since the last update. They count "
            'for these lists, and are not saved.'
        ),
    ] = None,
    k: flags.K = 10,
    on_unknown: Annotated[
        str,
        typer.Option(
            help='What an unknown user gets: raise (an error), skip (no list) or '
            'popular (the best-sellers).'
        ),
    ] = 'raise',
    output: flags.Output = None,
    overwrite: flags.Overwrite = False,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
    **given: Any,
) -> None:
    """List the best items for users, or for new users' histories."""
    candidates, profile = given.get('candidates'), given.get('profile')
    num_audiences = bool(user or item) + everyone + bool(histories)
    if num_audiences > 1 or not (num_audiences or candidates or events or profile):
        raise InputError(
            'Say whom to recommend to. Give --user ID, --all, --histories FILE or, '
            'for a new user, --item ID. Of these, only --user and --item go together.'
        )
    if events and (item or histories):
        raise InputError('Give only one of --events, --item and --histories.')
    from pyg_recdcl._messages import say
    from pyg_recdcl.serving.query.engine import QueryEngine
    from pyg_recdcl.serving.query.request import Query
    from pyg_recdcl.training.hardware import choose_device

    engine = QueryEngine.load(folder.expanduser(), choose_device(device))
    rules = rule_flags.as_rules(given)
    if histories or (item and not user):
        result = engine.recommend_from_items(histories or item, Query(k=k, **rules))
    else:
        users = engine.users.ids[~engine.is_guest] if everyone else user or None
        rules |= {'on_unknown': on_unknown, 'events': events or item or None}
        result = engine.recommend(Query(users=users, k=k, **rules))
    say(*result.first_notes, verbose=True)
    deliver(
        result.frames,
        'recommendations',
        output,
        as_json,
        guard_formulas,
        overwrite,
        engine.item_columns,
    )
