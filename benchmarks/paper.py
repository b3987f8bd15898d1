"""The runs behind the paper's tables on Beauty and Yelp, by record name."""

from pyg_recdcl.experiments.paper import ABLATION

_PAPER = 'DATA/beauty/Beauty.txt --preset paper'
# A step over the whole graph costs much the same at any batch size. So these models
# take 16 times the paper's batch, and the square root of that times its learning rate.
_LARGE_STEPS = '--batch-size 4096 --lr 0.004'

BASELINES = {
    'bpr-mf': '',
    # Ranking for all users takes minutes.
    'neumf': f'--valid-users 2000 {_LARGE_STEPS} --weight-decay 1e-8',
    'mult-vae': '',
    'recvae': '',
    'ngcf': _LARGE_STEPS,
    'lightgcn': _LARGE_STEPS,
    'buir': '',
    'clrec': '',
    'directau': '--uniformity-weight 0.5',
    'dcl': '--uniformity-weight 0.5',
    **dict.fromkeys(
        ('sgl-ed', 'sgl-nd', 'sgl-rw'),
        '--batch-size 8192 --lr 0.02 --temperature 0.2 --contrast-weight 0.1',
    ),
    'simgcl': '--lr 0.004 --contrast-weight 0.1',
}
# The record of each model in the comparison at size 64.
COMPARISON = {
    **{model: f'paper-{model}' for model in BASELINES},
    'recdcl': 'paper-recdcl-64',
}
# Two baselines that end far below the paper at size 64 are also run at 256.
WIDER = ('buir', 'recvae')
# Five epochs, to see what the two shortcuts that are not exact do to accuracy.
SHORTCUTS = {
    'exact': '--precision fp32',
    'sampled': '--precision fp32 --num-neighbors 15,10',
    'bf16': '--precision bf16',
}
SIZES = (64, 256, 512)
# The paper's own size takes hours, so each call resumes the run for one more slice.
FULL_SIZE = 'paper-recdcl-2048'
# On Yelp the paper's batch is 1024, so LightGCN's large steps hold 16,384 pairs.
_LIGHTGCN = '--model lightgcn --batch-size 16384 --lr 0.004'
ON_YELP = {
    'recdcl': '--max-minutes 55 --model recdcl',
    'directau': '--max-minutes 55 --model directau',
    'lightgcn': f'--max-minutes 55 {_LIGHTGCN}',
    # The L2 weight of the paper's code is too strong for LightGCN on this graph.
    'lightgcn-weak-l2': f'--max-minutes 55 {_LIGHTGCN} --weight-decay 1e-8',
}
_YELP = 'yelp --root OUT/datasets --preset paper --embedding-dim 256'
PARTS = list(ABLATION)[:-1]  # The last is the whole method, which SIZES has.


def _baseline(model: str, size: int) -> str:
    flags = f'--embedding-dim {size} --max-minutes 20 --model {model}'
    return f'{_PAPER} {flags} {BASELINES[model]}'.strip()


def flags_of(settings: dict[str, object]) -> str:
    return ' '.join(f'--{k.replace("_", "-")} {value}' for k, value in settings.items())


def _recdcl(size: int, **settings: object) -> str:
    flags = f'--embedding-dim {size} --max-minutes 45 {flags_of(settings)}'
    return f'{_PAPER} {flags}'.strip()


_TUNED_BEAUTY = 'DATA/beauty/Beauty.txt --preset tuned --embedding-dim'
_TUNED_YELP = 'yelp --root OUT/datasets --preset tuned --embedding-dim'
# One part of the tuned RecDCL changed at a time, on Beauty at size 64.
TUNED_PARTS = {
    'feature-wise': '--uibt-weight 3 --alpha 0.05',
    'no-softmax': '--uibt-weight 3 --alpha 0.05 --beta 0',
    'no-correction': '--popularity-correction 0',
    'no-popularity': '--popularity-weight 0',
    'usual-adam': '--adam-beta1 0.9 --adam-beta2 0.999',
}
TUNED_RUNS = {
    'tuned-beauty-64': f'{_TUNED_BEAUTY} 64',
    'tuned-beauty-512': f'{_TUNED_BEAUTY} 512',
    'tuned-yelp-64': f'{_TUNED_YELP} 64',
    'tuned-yelp-128': f'{_TUNED_YELP} 128 --epochs 6',
    'tuned-yelp-256': f'{_TUNED_YELP} 256 --epochs 5',
    **{f'tuned-{n}': f'{_TUNED_BEAUTY} 64 {flags}' for n, flags in TUNED_PARTS.items()},
}
PAPER_RUNS = {
    **TUNED_RUNS,
    **{f'paper-{model}': _baseline(model, 64) for model in BASELINES},
    **{f'paper-{model}-256': _baseline(model, 256) for model in WIDER},
    **{f'paper-recdcl-{size}': _recdcl(size) for size in SIZES},
    FULL_SIZE: f'{_PAPER} --max-minutes 55 --resume',
    **{f'paper-yelp-{name}': f'{_YELP} {flags}' for name, flags in ON_YELP.items()},
    'paper-recdcl-script': _recdcl(256, tau=0.3, beta=10),
    **{f'paper-{terms.lower()}': _recdcl(256, **ABLATION[terms]) for terms in PARTS},
    **{
        f'paper-short-{name}': f'{_PAPER} --embedding-dim 256 --epochs 5 {flags}'
        for name, flags in SHORTCUTS.items()
    },
}
