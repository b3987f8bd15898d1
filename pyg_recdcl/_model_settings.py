"""The settings that are a model's arguments. ``settings.py`` adds the rest."""

from dataclasses import dataclass

from pyg_recdcl._options import Options, option

_RECDCL = "RecDCL's loss"
_SOLVED = 'iALS and item-item models, also within the default model'
TIME_PANEL = 'Time and amounts (chosen from the data unless given)'
_BASELINES = 'Neural baselines'
_ORDERED = 'Sequential rules and TIFU-KNN (found on validation data unless given)'
MODEL_PANELS = (TIME_PANEL, _RECDCL, _SOLVED, _ORDERED, _BASELINES)


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Options):
    """The models' arguments. Their defaults stand in each model's signature."""

    embedding_dim: int | None = option(
        None, "The size of a user's or an item's vector, F.", least=1, most=10**8
    )
    encoder_dim: int | None = option(
        None,
        'The size of the encoder within the default model or recdcl. (default: 64 with '
        'times, 128 without, twice that with item features, and at most embedding_dim)',
        least=1,
        most=10**8,
    )
    num_layers: int | None = option(
        None,
        'The number of graph convolutions.',
        least=0,
    )
    signals: str | None = option(
        None,
        'The signals that the default model or recdcl blends, such as ials,trend. '
        '(default: by what the data has)',
    )
    half_life: float | None = option(
        None,
        'The age at which a pair counts half in iALS and EASE. All half-lives are in '
        "the unit of the log's times, which is seconds for dates.",
        above=0,
        panel=TIME_PANEL,
    )
    trend_half_life: float | None = option(
        None,
        "The age at which a purchase counts half in an item's trend.",
        above=0,
        panel=TIME_PANEL,
    )
    repeat_half_life: float | None = option(
        None,
        "The age at which a user's own purchase counts half.",
        above=0,
        panel=TIME_PANEL,
    )
    history_half_life: float | None = option(
        None,
        "The age at which an item of a user's history counts half, measured back from "
        "the user's latest item.",
        above=0,
        panel=TIME_PANEL,
    )
    objective: str | None = option(
        None,
        "The inductive encoder's loss. recdcl: the paper's. softmax: the tuned one. "
        '(default: softmax within a blend)',
        choices=['recdcl', 'softmax'],
        panel=_RECDCL,
    )
    gamma: float | None = option(
        None,
        'How much the user-item term (UIBT) penalises correlated features.',
        least=0,
        panel=_RECDCL,
    )
    alpha: float | None = option(
        None,
        'The weight of the uniformity term (UUII), which spreads vectors out.',
        least=0,
        panel=_RECDCL,
    )
    beta: float | None = option(
        None,
        'The weight of the batch-wise term (BCL or softmax), which pulls pairs '
        'together.',
        least=0,
        panel=_RECDCL,
    )
    tau: float | None = option(
        None,
        "The share of a node's previous vector in the batch-wise term's target.",
        least=0,
        most=1,
        panel=_RECDCL,
    )
    uibt_weight: float | None = option(
        None,
        'The weight of the user-item term (UIBT); 0 leaves it out.',
        least=0,
        panel=_RECDCL,
    )
    uuii_diagonal: bool | None = option(
        None,
        'Whether the uniformity term also pairs each feature with itself.',
        panel=_RECDCL,
    )
    regularization: float | None = option(
        None,
        'The L2 weight of iALS and EASE; higher values fit the data less closely.',
        above=0,
        panel=_SOLVED,
    )
    confidence: float | None = option(
        None,
        'The weight of an observed pair in iALS; an unobserved pair weighs 1.',
        least=1,
        panel=_SOLVED,
    )
    frequency_power: float | None = option(
        None,
        "Scales iALS's L2 weight on an item by its popularity to this exponent.",
        least=0,
        most=2,
        panel=_SOLVED,
    )
    activity_power: float | None = option(
        None,
        "Scales iALS's L2 weight on a user by their activity to this exponent.",
        least=0,
        most=2,
        panel=_SOLVED,
    )
    link_weight: float | None = option(
        None,
        'The weight of the item-item model within the signal projection of the '
        'default model or recdcl; 0 leaves that signal out. (default: 4)',
        least=0,
        most=1000,
        panel=_SOLVED,
    )
    group_size: int | None = option(
        None,
        'Under the presets fast and tuned, a batch is cut into groups of this many '
        'pairs, and the loss is taken within each.',
        least=2,
        panel=_RECDCL,
    )
    neighbors: int | None = option(
        None,
        'The number of other items that an item keeps weights for; in TIFU-KNN, the '
        'number of nearest users.',
        least=1,
        panel=_SOLVED,
    )
    shrink: float | None = option(
        None,
        "Damps ItemKNN's similarities where they rest on few users.",
        least=0,
        panel=_SOLVED,
    )
    window: int | None = option(
        None,
        'How many visits apart two items may be and still form a sequential rule.',
        least=1,
        panel=_ORDERED,
    )
    own_weight: float | None = option(
        None,
        "The share of TIFU-KNN's score that comes from the user's own items.",
        least=0,
        most=1,
        panel=_ORDERED,
    )
    visit_groups: int | None = option(
        None,
        "The largest number of groups that TIFU-KNN cuts a user's visits into.",
        least=1,
        panel=_ORDERED,
    )
    visit_decay: float | None = option(
        None,
        'The weight of a visit in TIFU-KNN, relative to the next visit in its group.',
        least=0,
        most=1,
        panel=_ORDERED,
    )
    group_decay: float | None = option(
        None,
        'The weight of a group of visits in TIFU-KNN, relative to the next group.',
        least=0,
        most=1,
        panel=_ORDERED,
    )
    penalty: float | None = option(
        None,
        "The weight of the penalty on vectors' norms, or of RecVAE's KL term.",
        least=0,
        panel=_BASELINES,
    )
    dropout: float | None = option(
        None,
        'The share of inputs, features or edges that training drops.',
        least=0,
        most=0.99,
        panel=_BASELINES,
    )
    temperature: float | None = option(
        None,
        'Temperature of the contrastive loss; lower values weigh hard negatives more.',
        above=0,
        panel=_RECDCL,
    )
    popularity_correction: float | None = option(
        None,
        'How far the tuned softmax makes up for popular items being negatives more '
        'often; 1 is fully.',
        least=0,
        panel=_RECDCL,
    )
    popularity_weight: float | None = option(
        None,
        "The weight of an item's log count in the tuned score, beside the cosine. "
        '(default: chosen on validation data)',
        least=0,
        panel=_RECDCL,
    )
    contrast_weight: float | None = option(
        None,
        'The weight of the contrastive loss in SGL and SimGCL.',
        least=0,
        panel=_BASELINES,
    )
    noise: float | None = option(
        None,
        'The norm of the noise that SimGCL adds after each layer.',
        least=0,
        panel=_BASELINES,
    )
    momentum: float | None = option(
        None,
        "The share of BUIR's target table that each step keeps.",
        least=0,
        most=1,
        panel=_BASELINES,
    )
    uniformity_weight: float | None = option(
        None,
        'The weight of uniformity against alignment in DirectAU and DCL.',
        least=0,
        panel=_BASELINES,
    )
    redundancy_weight: float | None = option(
        None, 'How much DCL penalises correlated features.', least=0, panel=_BASELINES
    )
