"""A model as tensors and plain data. docs/formats.md describes it."""

from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl._pairs import TEST
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.events.other_relations import OtherRelations
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.models.fixed_blend import WEIGHTS, FixedBlend
from pyg_recdcl.models.hooks import drop_head, serving_state
from pyg_recdcl.models.registry import model_names, registered_specs
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fitted import Fitted, UpdateState
from pyg_recdcl.pipeline.presets import build_model, make_settings
from pyg_recdcl.settings import Settings
from pyg_recdcl.store.upgrade import upgrade

MODEL = Bundle('model', version=4)


def stored_form(fitted: Fitted) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tested model is left out, since it would double the file. The split goes with
    it, so that the served model is never scored on pairs that it has learned."""
    data = fitted.data if fitted.evaluated is None else fitted.served_data
    features, about = ({}, None) if data.features is None else data.features.to_stored()
    rest = data.other_relations
    graph, about_graph = ({}, None) if rest is None else rest.to_stored()
    sections = {
        'features': features,
        'graph': graph,
        'weights': serving_state(fitted.model),
        'events': {'pairs': data.pairs.int(), 'part': data.part},
        'columns': data.columns,
    }
    if (waiting := data.waiting) is not None:
        sections['waiting'] = {'pairs': waiting.pairs, **waiting.columns}
    tensors = {
        f'{section}/{name}': value
        for section, values in sections.items()
        for name, value in values.items()
    }
    info = {
        'settings': fitted.settings.to_dict(),
        'given': fitted.given,
        'report': fitted.report,
        'history': fitted.history,
        'schema': asdict(fitted.schema),
        'update_state': asdict(fitted.update_state),
        'users': data.users.to_json(),
        'items': data.items.to_json(),
        'clock': data.clock.value,
        'has_catalogue': data.has_catalogue,
        'keeps_numbers': data.keeps_numbers,
        'features': about,
    }
    if about_graph is not None:
        info['graph'] = about_graph
    if data.user_features is not None:
        info['user_features'] = data.user_features.to_json()
    if waiting is not None:
        ids = {'users': waiting.users.to_json(), 'items': waiting.items.to_json()}
        info['waiting'] = ids
    return tensors, info


def stored_users(info: dict[str, Any]) -> Vocabulary:
    """All users that a save names, by their events or by a row of the user table."""
    users = Vocabulary.from_json(info['users'])
    if 'waiting' in info:
        users = users.extended(Vocabulary.from_json(info['waiting']['users']).ids)
    if (table := info.get('user_features')) is None:
        return users
    return users.extended(Vocabulary.from_json(table['ids']).ids)


def load_fitted(folder: Path, device: torch.device, save: Bundle = MODEL) -> Fitted:
    return _fitted_of(*save.read(folder), folder, device)


def load_to_serve(folder: Path, device: torch.device) -> Fitted:
    """Like :func:`load_fitted`, but without any tested model that the save holds
    beside the served one. No query reads it."""
    tensors, info = MODEL.read(folder)
    served = {k: v for k, v in tensors.items() if not k.startswith('evaluated')}
    fitted = _fitted_of(served, info, folder, device)
    if len(served) == len(tensors):
        return fitted
    return replace(fitted, data=fitted.data.train_on(TEST))


def _fitted_of(
    tensors: dict[str, Tensor], info: dict[str, Any], folder: Path, device: torch.device
) -> Fitted:
    _refuse_unknown_model(info['settings'].get('model'), folder)
    tensors, info = upgrade(tensors, info)
    sections: dict[str, dict[str, Tensor]] = defaultdict(dict)
    for key, value in tensors.items():
        section, name = key.split('/', 1)
        sections[section][name] = value
    settings = _stored_settings(info, folder)
    events = sections['events']
    about, of_users = info['features'], info.get('user_features')
    clock, graph = Clock(info['clock']), info.get('graph')
    data = InteractionData(
        Vocabulary.from_json(info['users']),
        Vocabulary.from_json(info['items']),
        events['pairs'].long(),
        events['part'].to(torch.int8),
        sections['columns'],
        features=about and ItemFeatures.from_stored(sections['features'], about),
        has_catalogue=info['has_catalogue'],
        keeps_numbers=info['keeps_numbers'],
        tests_new_items=settings.split == 'items',
        clock=clock,
        repeats=clock is not Clock.NONE and bool(settings.repeats),
        amount_power=settings.amount_power or 0.0,
        user_features=of_users and UserFeatures.from_json(of_users),
        waiting=_waiting_events(sections['waiting'], info.get('waiting')),
        other_relations=graph and OtherRelations.from_stored(sections['graph'], graph),
    )

    def model_of(section: str, data: InteractionData) -> RankingModel:
        if WEIGHTS in (weights := sections[section]):
            return (
                FixedBlend(*data.shape, settings.to_dict(), weights).to(device).eval()
            )
        try:
            model = build_model(settings, *data.shape, device='meta')
            drop_head(model)
            model.load_state_dict(weights, assign=True)
        except (InputError, RuntimeError) as error:
            if not (own := [spec.name for spec in registered_specs(settings)]):
                raise
            raise InputError(
                f'The model in {folder} does not fit what is registered as '
                f'{", ".join(own)}. Register the class that it was trained with. If '
                'release 0.3 saved it from a RecDCL with its own encoder, pass '
                f"preset='paper' beside encoder= in that class. ({error})"
            ) from error
        return model.to(device).eval()

    evaluated = (
        model_of('evaluated', data.as_of_last_cut()) if sections['evaluated'] else None
    )
    model = model_of('weights', data)
    return Fitted(
        model,
        settings,
        info['given'],
        data,
        info['report'],
        info['history'],
        evaluated,
        schema=Schema(**info['schema']),
        update_state=UpdateState(**info['update_state']),
    )


def _waiting_events(
    tensors: dict[str, Tensor], ids: dict[str, Any] | None
) -> InteractionData | None:
    if ids is None:
        return None
    users, items = (Vocabulary.from_json(ids[side]) for side in ('users', 'items'))
    pairs = tensors.pop('pairs')
    part = torch.zeros(pairs.size(1), dtype=torch.int8)
    return InteractionData(users, items, pairs, part, tensors)


def _refuse_unknown_model(name: str | None, folder: Path) -> None:
    if name not in model_names():
        raise InputError(
            f'The model in {folder} is a {name!r}, which this program does not know. '
            'Call pyg_recdcl.register_model for it first, or upgrade pyg-recdcl.'
        )


def _stored_settings(info: dict[str, Any], folder: Path) -> Settings:
    try:
        return make_settings(info['settings'])
    except InputError as error:
        raise InputError(
            f'The model in {folder} comes from a newer release. Upgrade pyg-recdcl. '
            f'({error})'
        ) from None
