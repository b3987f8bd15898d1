"""The trainer's settings. The help page shows them, so this module imports no torch."""

import re
from dataclasses import dataclass
from typing import Any

from pyg_recdcl._metrics import METRICS, parse_metric
from pyg_recdcl._options import Options, option, spell
from pyg_recdcl.errors import InputError

KS = (10, 20, 50)
# These end or move a run without changing its course, so a resumed run may alter them.
TRAINER_LIMITS = (
    'epochs',
    'patience',
    'probe_steps',
    'max_steps',
    'max_minutes',
    'device',
    'threads',
    'propagation',
)
THREADS_HELP = (
    "The number of CPU threads. (default: one for each core, within a container's "
    'quota and OMP_NUM_THREADS)'
)
RUN_PANEL = 'The run'


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Options):
    """The trainer's arguments. The defaults are the paper's for Beauty, and a
    model's ``training_defaults`` go before them."""

    has_flags = False

    epochs: int = option(
        300,
        'The largest number of passes over the data; early stopping may take fewer. '
        'With 0, only the closed-form parts are fitted.',
        least=0,
        panel=RUN_PANEL,
    )
    max_steps: int | None = option(
        None, 'Stop after this many gradient steps in all.', least=1
    )
    max_minutes: float | None = option(
        None,
        'Stop after this many minutes, and keep the best model so far.',
        above=0,
        panel=RUN_PANEL,
    )
    batch_size: int = option(256, 'The number of pairs in a batch, B.', least=2)
    lr: float = option(1e-3, "Adam's learning rate.", above=0)
    head_lr: float | None = option(
        None,
        'A separate learning rate for the layers that only the loss uses.',
        above=0,
    )
    schedule: str | None = option(
        None,
        'How the learning rate changes. linear: it falls to zero at the end of the '
        'last epoch. (default: constant; tuned: linear)',
        choices=['constant', 'linear'],
    )
    adam_beta1: float | None = option(
        None,
        "The decay of Adam's mean gradient. (default: 0.9; tuned: 0)",
        least=0,
        most=0.9999,
    )
    adam_beta2: float | None = option(
        None,
        "The decay of Adam's mean squared gradient. (default: 0.999; tuned: 0.9)",
        least=0,
        most=0.999999,
    )
    weight_decay: float = option(1e-7, 'The L2 weight on every parameter.', least=0)
    patience: int = option(
        10,
        'Stop once more epochs than this have passed without a better model.',
        least=0,
    )
    probe_steps: int | None = option(
        None,
        'Validate after this many gradient steps, and stop there unless they have '
        'improved on the closed-form model.',
        least=1,
    )
    metric: str = option(
        'ndcg@20',
        'The validation score that chooses epochs and settings, at any list length, as '
        f'in recall@5: {", ".join(METRICS)}. both is the geometric mean of recall and '
        'ndcg.',
    )
    num_neighbors: str | None = option(
        None,
        'Sample this many neighbours in each layer, such as 15,10; -1 is all.',
    )
    valid_users: int | None = option(
        None, 'Validate each epoch on a fixed sample of this many users.', least=1
    )
    seed: int = option(
        0,
        'Decides the split, the initial weights and the batches.',
        least=0,
        most=2**63 - 1,
        panel=RUN_PANEL,
    )
    device: str = option(
        'auto',
        'Where to compute: cpu, cuda, cuda:N or mps. auto takes cuda if there is one.',
        panel=RUN_PANEL,
    )
    threads: int | None = option(None, THREADS_HELP, least=1)
    precision: str = option(
        'auto',
        'The precision of linear layers and the feature-wise terms in training; a '
        'softmax is always fp32. auto takes bf16 on hardware that has it.',
        choices=['auto', 'fp32', 'bf16'],
    )
    propagation: str | None = option(
        None,
        "How the encoder's graph convolutions are computed: auto, lgconv, fused, dense "
        "or sparse. (default: the model's own, which is auto)",
        choices=['auto', 'lgconv', 'fused', 'dense', 'sparse'],
    )

    def __post_init__(self) -> None:
        given: Any = self.num_neighbors
        text = ','.join(map(str, given)) if isinstance(given, list | tuple) else given
        if text is not None:
            text = re.sub(r'[\s\[\]]', '', str(text))
            if not re.fullmatch(r'([1-9]\d*|-1)(,([1-9]\d*|-1))*', text):
                raise InputError(
                    f'{spell("num_neighbors", self.has_flags)} must list a positive '
                    f'number, or -1, for each layer, such as 15,10, not {given!r}.'
                )
            object.__setattr__(self, 'num_neighbors', text)
        super().__post_init__()
        parse_metric(self.metric)

    @property
    def fan_outs(self) -> list[int] | None:
        return (
            [int(n) for n in self.num_neighbors.split(',')]
            if self.num_neighbors
            else None
        )
