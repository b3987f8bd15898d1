"""The present save of a folder, and the previous one.

The present save's JSON file names that of the previous one. So a single move replaces
both, and whatever neither of them names is left over and can be removed.
"""

import secrets
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import torch

from pyg_recdcl._atomic import (
    copy_permissions,
    move,
    partial_writes,
    remove_path,
)
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError, RecDCLError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.forgetting import without_notes_on, without_users
from pyg_recdcl.store.lock import locked
from pyg_recdcl.store.storage import (
    MODEL,
    load_fitted,
    stored_form,
    stored_users,
)

_PREVIOUS = 'previous'
_PREVIOUS_FILES = f'{_PREVIOUS}-{"[0-9a-f]" * 8}.json'
_CPU = torch.device('cpu')


def save_fitted(
    fitted: Fitted, folder: Path, *, is_new: bool = True, forgotten: Sequence = ()
) -> None:
    """Saves a model, whole or not at all.

    Args:
        fitted: The model.
        folder: Its folder.
        is_new: Whether the save that it replaces becomes the previous one. If not, the
            previous one stays.
        forgotten: Users that the previous save must not hold.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        previous = previous_save(folder)
        # A damaged save must not push out the last good one.
        if is_new and _is_readable(MODEL, folder, whole=previous is not None):
            previous = MODEL
        if previous is not None and _mentions(previous, folder, forgotten):
            previous = _rewritten_without(previous, folder, forgotten)
        elif previous is MODEL:
            previous = _unused_name()
            MODEL.copy_manifest(folder, previous)
        tensors, info = stored_form(fitted)
        if previous is not None:
            info[_PREVIOUS] = previous.manifest_name
        MODEL.put(folder, tensors, info)
        remove_leftovers(folder)


def roll_back(folder: Path) -> Fitted:
    """Makes the previous save the present one, and returns it. The save that it
    replaces is removed."""
    with locked(folder):
        if (previous := previous_save(folder)) is None:
            MODEL.read_info(folder)  # A folder without a model is told so.
            raise InputError(
                f'{folder} holds no previous save to go back to. One is kept whenever '
                'an update or a training replaces a model, until it is restored.'
            )
        fitted = load_fitted(folder, _CPU, previous)  # A damaged one is refused here.
        remove_leftovers(folder)
        present = [folder / MODEL.manifest_name]
        with suppress(InputError):
            present = list(MODEL.files(folder))
        for at, file in enumerate(previous.files(folder)):
            copy_permissions(present[: at + 1], file)
        move(folder / previous.manifest_name, folder / MODEL.manifest_name)
        remove_leftovers(folder)
    return fitted


def previous_save(folder: Path) -> Bundle | None:
    names = [file.name for file in folder.glob(_PREVIOUS_FILES)]
    with suppress(InputError):  # A damaged save names none, yet may have one.
        named = MODEL.read_info(folder).get(_PREVIOUS) if names else None
        names = [name for name in names if name == named]
    if len(names) != 1:
        return None
    previous = replace(MODEL, manifest=names[0])
    return previous if _is_readable(previous, folder) else None


def known_users(folder: Path, ids: Sequence) -> list:
    """Those of the ids that either save holds."""
    saved = [stored_users(save.read_info(folder)) for save in _saves(folder)]
    return [value for value in ids if any(v.find([value])[0] >= 0 for v in saved)]


def saved_users(folder: Path) -> list:
    """The ids of all users that either save holds."""
    saved = [stored_users(save.read_info(folder)) for save in _saves(folder)]
    return list(dict.fromkeys(value for users in saved for value in users.ids.tolist()))


def saved_files(folder: Path) -> set[Path]:
    return {file for save in _saves(folder) for file in save.files(folder)}


def leftovers(folder: Path) -> list[Path]:
    """The files of earlier saves, and of saves that were never finished. Only the
    holder of the lock can tell these from a save in progress."""
    kept = saved_files(folder)
    found = [
        *folder.glob(_PREVIOUS_FILES),
        *MODEL.tensor_files(folder),
        *partial_writes(folder, MODEL.kind),
        *partial_writes(folder, _PREVIOUS),
    ]
    return [path for path in found if path not in kept]


def remove_leftovers(folder: Path) -> None:
    for path in leftovers(folder):
        remove_path(path)


def _saves(folder: Path) -> list[Bundle]:
    present = MODEL if _is_readable(MODEL, folder) else None
    return [save for save in (present, previous_save(folder)) if save is not None]


def _is_readable(save: Bundle, folder: Path, whole: bool = False) -> bool:
    try:
        save.read(folder) if whole else save.read_info(folder)
    except InputError:
        return False
    return True


def _mentions(save: Bundle, folder: Path, ids: Sequence) -> bool:
    if not ids:
        return False
    info = save.read_info(folder)
    is_quoted = without_notes_on(info['report'], ids)['data'] != info['report']['data']
    is_user = stored_users(info).find(ids) >= 0
    return bool(is_user.any()) or is_quoted


def _rewritten_without(save: Bundle, folder: Path, ids: Sequence) -> Bundle | None:
    try:
        fitted = without_users(load_fitted(folder, _CPU, save), ids)
    except RecDCLError as error:
        warnings.warn(
            f'The previous save in {folder} is removed, since the users cannot be '
            f'taken out of it. ({error})',
            stacklevel=2,
        )
        return None
    rewritten = _unused_name()
    rewritten.put(folder, *stored_form(fitted))
    return rewritten


def _unused_name() -> Bundle:
    return replace(MODEL, manifest=f'{_PREVIOUS}-{secrets.token_hex(4)}.json')
