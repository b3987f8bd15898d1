"""Every setting, declared once. The Python API, the flags and the saved settings
all come from here, so this module must import quickly: no torch."""

import re
from dataclasses import dataclass
from typing import Any

from pyg_recdcl._options import Options, option, spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.training.registry import MODELS

KS = (10, 20, 50)
METRICS = [f'{name}@{k}' for name in ('recall', 'ndcg') for k in KS] + ['both@20']
# These end or move a run without changing its course, so a resumed run may alter them.
RUN_LIMITS = ('epochs', 'patience', 'max_steps', 'max_minutes', 'device', 'refit')


@dataclass(frozen=True, kw_only=True)
class RunSettings(Options):
    """What is trained, and on which part of the data."""

    model: str = option('recdcl', 'The model.', choices=MODELS)
    preset: str = option(
        'fast',
        "paper: the paper's method and settings and nothing else. fast: ours.",
        choices=['fast', 'paper'],
    )
    split: str = option(
        'auto',
        "random: 8:1:1 for each user. last: each user's last two. time: the latest "
        'tenths of all. given: as the files are split. none: train on everything. '
        'auto: given if there is one, else random.',
        choices=['auto', 'random', 'last', 'time', 'given', 'none'],
    )
    refit: bool = option(
        False, 'After evaluating, train anew on everything for the best epoch count.'
    )


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Options):
    """The models' arguments. Their defaults stand in each model's signature."""

    embedding_dim: int | None = option(
        None, 'The embedding size, F.', least=1, most=10**8
    )
    num_layers: int | None = option(None, 'The number of graph layers.', least=0)
    gamma: float | None = option(None, 'The weight of redundancy in UIBT.', least=0)
    alpha: float | None = option(None, 'The weight of UUII.', least=0)
    beta: float | None = option(None, 'The weight of BCL.', least=0)
    tau: float | None = option(None, "The history's share in BCL.", least=0, most=1)
    uibt_weight: float | None = option(None, 'The weight of UIBT.', least=0)
    uuii_diagonal: bool | None = option(None, 'Whether UUII includes the diagonal.')
    regularization: float | None = option(
        None, 'The L2 weight of iALS and EASE.', above=0
    )
    confidence: float | None = option(
        None, "An observed pair's weight in iALS.", least=1
    )
    frequency_power: float | None = option(
        None,
        "Scales iALS's L2 on an item by this power of its degree.",
        least=0,
        most=2,
    )
    activity_power: float | None = option(
        None,
        "Scales iALS's L2 on a user by this power of the user's degree.",
        least=0,
        most=2,
    )
    link_weight: float | None = option(
        None,
        'The weight of the item-to-item links in the fast start; 0 skips them.',
        least=0,
        most=1000,
    )
    group_size: int | None = option(
        None, 'The pairs in a group of a fast batch.', least=2
    )
    neighbors: int | None = option(None, 'The neighbours that an item keeps.', least=1)
    shrink: float | None = option(None, "Damps ItemKNN's similarities.", least=0)
    penalty: float | None = option(
        None, "The weight of a model's own penalty.", least=0
    )
    dropout: float | None = option(
        None, 'The share that is dropped.', least=0, most=0.99
    )
    temperature: float | None = option(None, 'That of a contrastive loss.', above=0)
    contrast_weight: float | None = option(None, "SGL's and SimGCL's weight.", least=0)
    noise: float | None = option(None, "The length of SimGCL's noise.", least=0)
    momentum: float | None = option(None, "That of BUIR's target.", least=0, most=1)
    uniformity_weight: float | None = option(None, "DirectAU's gamma.", least=0)
    redundancy_weight: float | None = option(None, "DCL's lambda.", least=0)


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Options):
    """The trainer's arguments. The defaults are the paper's for Beauty."""

    epochs: int = option(300, 'The most epochs to train.', least=0)
    max_steps: int | None = option(None, 'Stop after so many steps in all.', least=1)
    max_minutes: float | None = option(None, 'Stop after so many minutes.', above=0)
    batch_size: int = option(256, 'The number of pairs in a batch, B.', least=2)
    lr: float = option(1e-3, "Adam's learning rate.", above=0)
    head_lr: float | None = option(None, "The loss head's own learning rate.", above=0)
    weight_decay: float = option(1e-7, 'Coupled L2 on every parameter.', least=0)
    patience: int = option(10, 'The epochs without a new best to sit out.', least=0)
    metric: str = option(
        'ndcg@20',
        'What is best on validation. both@20 is the geometric mean of the two at 20.',
        choices=METRICS,
    )
    num_neighbors: str | None = option(
        None, 'Sample so many neighbours in each layer, such as 15,10; -1 is all.'
    )
    valid_users: int | None = option(
        None, 'Validate each epoch on a fixed sample of so many users.', least=1
    )
    seed: int = option(
        0, 'Decides the split, the start and the batches.', least=0, most=2**63 - 1
    )
    device: str = option('auto', 'auto, cpu, cuda, cuda:N or mps.')
    precision: str = option(
        'auto',
        "That of the loss head's products. auto is bf16 where that is faster.",
        choices=['auto', 'fp32', 'bf16'],
    )

    def __post_init__(self) -> None:
        given: Any = self.num_neighbors
        text = ','.join(map(str, given)) if isinstance(given, list | tuple) else given
        if text is not None:
            text = re.sub(r'[\s\[\]]', '', str(text))
            if not re.fullmatch(r'([1-9]\d*|-1)(,([1-9]\d*|-1))*', text):
                raise InputError(
                    f'{spell("num_neighbors")} must list a positive number, or -1, for '
                    f'each layer, such as 15,10, not {given!r}.'
                )
            object.__setattr__(self, 'num_neighbors', text)
        super().__post_init__()

    @property
    def fan_outs(self) -> list[int] | None:
        return (
            [int(n) for n in self.num_neighbors.split(',')]
            if self.num_neighbors
            else None
        )


@dataclass(frozen=True, kw_only=True)
class Settings(TrainSettings, ModelSettings, RunSettings):
    """All that decides a run."""

    def to_dict(self) -> dict:
        """The settings that apply, as plain data."""
        return {k: v for k, v in self.subset(Settings).items() if v is not None}
