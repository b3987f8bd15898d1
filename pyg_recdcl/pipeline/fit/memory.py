"""Refuses a run that cannot fit in memory, before it starts."""

from dataclasses import replace

import torch

from pyg_recdcl._options import spell
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.hooks import working_bytes
from pyg_recdcl.ops.memory import available_bytes, release_freed_memory
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.settings import Settings
from pyg_recdcl.training.hardware import choose_device

_BYTES_PER_EDGE = 200  # The graph in its several orders, and the sorting of it.
_OVERHEAD = 200_000_000  # A chunk of scores, and what the allocator keeps.
_LEAST_WIDTH = 32
_MANY_EVENTS = 500_000


def estimate_bytes(settings: Settings, shape: tuple[int, int], num_edges: int) -> int:
    """The memory that training needs beyond what the process holds already."""
    model = build_model(settings, *shape, device='meta')
    parameters = sum(
        value.nbytes for value in model.parameters() if value.requires_grad
    )
    state = sum(value.nbytes for value in model.state_dict().values())
    work = working_bytes(model, num_edges, min(settings.batch_size, num_edges))
    # The state and its best copy; the gradient and Adam's two moments.
    return 2 * state + 3 * parameters + work + _BYTES_PER_EDGE * num_edges + _OVERHEAD


def narrowed_to_fit(
    settings: Settings, shape: tuple[int, int], num_edges: int, group: ProcessGroup
) -> Settings:
    """Halves a width that the preset chose, until the run fits on every process."""
    available = available_bytes(choose_device(settings.device))
    while (width := settings.embedding_dim or 0) > _LEAST_WIDTH and group.all_max(
        estimate_bytes(settings, shape, num_edges) > available
    ):
        settings = replace(settings, embedding_dim=width // 2)
    return settings


def check_memory(
    settings: Settings, shape: tuple[int, int], num_edges: int, device: torch.device
) -> None:
    needed, available = (
        estimate_bytes(settings, shape, num_edges),
        available_bytes(device),
    )
    if needed <= available or settings.memory_check is False:
        return
    mends = []
    for name, least in (('embedding_dim', 8), ('batch_size', 64)):
        value = 1 << ((getattr(settings, name) or 1) - 1).bit_length()
        while (value := value // 2) >= least:
            smaller = replace(settings, **{name: value})  # type: ignore[arg-type]
            if estimate_bytes(smaller, shape, num_edges) <= available:
                mends.append(f'{spell(name)} {value}')
                break
    mend = (
        f'It would fit with {" or ".join(mends)}.'
        if mends
        else (
            'Choose a lighter model, or keep fewer users and items with '
            'min_interactions (--min-interactions).'
        )
    )
    raise InputError(
        f'This run needs about {needed / 1e9:,.1f} GB of memory on {device}, and '
        f'{available / 1e9:,.1f} GB is available. {mend} To try anyway, give '
        '--no-memory-check.'
    )


def release_memory_for(data: InteractionData) -> None:
    """On little data that would take longer than it is worth."""
    if len(data) >= _MANY_EVENTS:
        release_freed_memory()
