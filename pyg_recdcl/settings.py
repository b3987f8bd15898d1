"""The recommender's settings, each declared once, with the trainer's among them. The
Python API, the flags and the saved settings all come from here, so this module must
import quickly: no torch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pyg_recdcl._durations import duration_text, parse_duration
from pyg_recdcl._model_settings import MODEL_PANELS, TIME_PANEL, ModelSettings
from pyg_recdcl._options import Options, option
from pyg_recdcl.training.settings import RUN_PANEL, TRAINER_LIMITS, TrainSettings

# These end or move a run without changing its course, so a resumed run may alter them.
RUN_LIMITS = (
    *TRAINER_LIMITS,
    'checkpoints',
    'memory_check',
    'refit',
    'train_on_valid',
    'horizon',
)
# The memory, the data or the release decides these, so a resumed run keeps what it had.
SETTLED_AT_START = ('embedding_dim', 'batch_size', 'signals', 'objective')
# It keeps these too, even where it had none and a new run would choose one.
KEPT_IF_UNSET = ('valid_users', 'encoder_dim')
# A model may take these from the data. They are stored, and never given.
FEATURE_SIZES = ('num_features', 'in_channels')
# For the help page, which cannot wait for the registry to import them.
BUILT_IN_MODELS = (
    'recdcl', 'recdcl-hybrid', 'pop', 'bpr-mf', 'neumf', 'mult-vae', 'recvae', 'ngcf',
    'lightgcn', 'buir', 'clrec', 'directau', 'dcl', 'sgl-ed', 'sgl-nd', 'sgl-rw',
    'simgcl', 'ials', 'ease', 'itemknn', 'recent-pop', 'own-purchases',
    'recdcl-inductive', 'graph-filter', 'sequential-rules', 'tifu-knn',
)  # fmt: skip
NO_HORIZON = 'none'
COMPARED_BASELINES = ('pop', 'ials')


READING_PANEL = 'Reading'
PANELS = (RUN_PANEL, READING_PANEL, 'Training', 'Model', *MODEL_PANELS)


@dataclass(frozen=True, kw_only=True)
class RunSettings(Options):
    """What is trained, and on which part of the data."""

    model: str = option(
        'recdcl-hybrid',
        'The model. The default suits any log, and the others are there to compare it '
        'with. The presets paper and tuned take recdcl unless another is named. One '
        f'of: {", ".join(BUILT_IN_MODELS)}.',
    )
    preset: str = option(
        'fast',
        "fast: our additions, with settings found on validation data. tuned: RecDCL's "
        "graph model alone, with our loss and scores. paper: the paper's method and "
        'settings and nothing else.',
        choices=['fast', 'tuned', 'paper'],
    )
    split: str = option(
        'auto',
        "Which interactions are held out. random: a tenth of each user's for "
        "validation, and a tenth for the test. last: each user's last two visits, or "
        'last two rows without times. time: the latest two tenths of the log. items: '
        'all pairs of a tenth of the items. given: as your files are split. none: '
        'nothing. auto: given if the files are split, else time if they have times, '
        'else random.',
        choices=['auto', 'random', 'last', 'time', 'items', 'given', 'none'],
    )
    refit: bool = option(
        False,
        'After evaluating, train anew on every interaction, held-out ones too, with '
        'the settings that validation chose.',
    )
    train_on_valid: bool | None = option(
        None,
        'After validation, train anew on the training and validation pairs, and test '
        'that model, as many papers do. (default: under the preset fast, a split by '
        'time learns the validation period before the test)',
    )
    repeats: bool | None = option(
        None, 'Also recommend items that a user has had before, as a grocer would.'
    )
    horizon: str | None = option(
        None,
        'How long lists are used before the next update, such as 1d or 12h. The model '
        'then learns to predict that far ahead. With the value none, it learns to '
        'predict one long period. (default: none, unless users mostly take items that '
        'have just appeared)',
    )
    memory_check: bool | None = option(
        None,
        'Whether to refuse a run that is not expected to fit in memory. (default: yes)',
        panel='Training',
    )
    checkpoints: bool | None = option(
        None,
        'Whether to keep checkpoints, which resuming needs. Without them, a run writes '
        'only its result. (default: yes)',
        panel='Training',
    )
    amount_power: float | None = option(
        None,
        'Weighs a pair by its amount to this exponent; 0 ignores amounts.',
        least=0,
        most=4,
        panel=TIME_PANEL,
    )

    @classmethod
    def create(cls, values: Mapping[str, Any]) -> Self:
        """The default model has only the preset fast. The others are RecDCL's."""
        if values.get('model') is None and values.get('preset') in ('paper', 'tuned'):
            values = {**values, 'model': 'recdcl'}
        return super().create(values)

    def __post_init__(self) -> None:
        if self.horizon is not None:
            object.__setattr__(self, 'horizon', duration_text(self.horizon))
            if self.horizon != NO_HORIZON:
                parse_duration(self.horizon, 'horizon')
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class Settings(TrainSettings, ModelSettings, RunSettings):
    """All that decides a run. ``extra`` holds a registered model's own settings and
    the ``FEATURE_SIZES``."""

    has_flags = True
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def shelf_life(self) -> float | None:
        """How long a solution keeps, if the weights of the pairs behind it fade."""
        return self.half_life

    @property
    def keeps_checkpoints(self) -> bool:
        return self.checkpoints is not False

    def to_dict(self) -> dict:
        """The settings that apply, as plain data."""
        values = self.subset(Settings) | self.extra
        return {name: value for name, value in values.items() if value is not None}
