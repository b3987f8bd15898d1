from pathlib import Path
from typing import Annotated

import typer

from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


@flags.with_threads
def recommend(
    folder: flags.Folder,
    user: flags.Users = None,
    everyone: Annotated[bool, typer.Option('--all', help='Every user.')] = False,
    item: Annotated[
        list[str] | None,
        typer.Option(
            help="An item of a new user's history or, with --user, one of "
            "that user's newest; repeatable."
        ),
    ] = None,
    histories: Annotated[
        Path | None, typer.Option(help='A file of the events of new users.')
    ] = None,
    events: Annotated[
        Path | None, typer.Option(help='A file of newest events, which count at once.')
    ] = None,
    k: flags.K = 10,
    exclude_known: Annotated[
        bool | None,
        typer.Option(
            help='Leave out the items that a user has. (default: unless '
            'the model has --repeats, or there are --candidates)'
        ),
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(help=f'{rule_flags.LISTS} to put in order.')
    ] = None,
    allow: rule_flags.Allow = None,
    deny: rule_flags.Deny = None,
    where: rule_flags.Where = None,
    max_per: rule_flags.MaxPer = None,
    popularity: rule_flags.Popularity = None,
    variety: rule_flags.Variety = None,
    promote: rule_flags.Promote = None,
    promote_share: rule_flags.PromoteShare = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            help='What is known of a user without events, such as country=France; '
            'repeatable.'
        ),
    ] = None,
    item_columns: rule_flags.ItemColumns = None,
    wide: Annotated[
        bool,
        typer.Option('--wide', help='One row for each user, as mailing tools take it.'),
    ] = False,
    on_unknown: Annotated[
        str, typer.Option(help='For an unknown user: raise, skip or popular.')
    ] = 'raise',
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
) -> None:
    """List the best items for users, or for new users' histories."""
    num_audiences = bool(user or item) + everyone + bool(histories)
    if num_audiences > 1 or not (num_audiences or candidates or events or profile):
        raise InputError(
            'Say whom to recommend to, by one of --user ID, --all, --item ID and '
            '--histories FILE.'
        )
    if events and (item or histories):
        raise InputError('Give the events once: by --events, --item or --histories.')
    from pyg_recdcl.io.interactions.guests import are_guests
    from pyg_recdcl.serving.saved_model import SavedModel

    is_brief = not (everyone or histories or events or candidates)
    recommender = SavedModel(folder, device, mapped=is_brief)
    rules = rule_flags.as_rules(
        exclude_known=exclude_known,
        candidates=candidates,
        allow=allow,
        deny=deny,
        where=where,
        max_per=max_per,
        popularity=popularity,
        variety=variety,
        promote=promote,
        promote_share=promote_share,
        profile=profile,
        item_columns=item_columns,
        wide=wide,
    )
    if histories or (item and not user):
        frames = iter([recommender.recommend_from_items(histories or item, k, **rules)])
    else:
        known = recommender.users_
        users = known[~are_guests(known)] if everyone else user or None
        frames = recommender.iter_recommend(
            users, k, on_unknown=on_unknown, events=events or item or None, **rules
        )
    deliver(frames, 'recommendations', output, as_json, guard_formulas)
