"""What must be the same for a run to go on from a checkpoint, as plain data."""

import zlib
from typing import Any

import torch
from torch import Tensor
from torch_geometric.nn import MessagePassing

from pyg_recdcl.distributed.sharded import sharded_widths
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.training.inputs import TrainingInputs
from pyg_recdcl.training.settings import TRAINER_LIMITS, TrainSettings

_MODES = ('training', 'sparse')  # Switched within a run.


def training_fingerprint(
    settings: TrainSettings, inputs: TrainingInputs, evaluator: Evaluator | None
) -> dict[str, Any]:
    given = settings.subset(TrainSettings)
    return {
        **{name: value for name, value in given.items() if name not in TRAINER_LIMITS},
        'time_attr': inputs.time_attr,
        **_data_fingerprint(inputs),
        'the validation pairs': evaluator and digest(evaluator.targets),
    }


def _data_fingerprint(inputs: TrainingInputs) -> dict[str, Any]:
    if inputs.stored is not None:
        return {'the training pairs': f'{inputs.stored.checksum:08x}'}
    graph, weight = inputs.graph, inputs.graph.edge_weight
    features = [digest(t) for t in graph.item_inputs.tensors() if t is not None]
    attributes = []
    if own := graph.encoder_inputs:
        features += map(digest, own.tensors_of(own.data))
        attributes = [t for part in own.attributes.values() for t in part.values()]
    columns = dict(graph.columns)
    if 'time' in columns:  # Equal times count as equal, whatever their type.
        columns['times'] = columns.pop('time').double()
    others = {'the supervision pairs': inputs.supervision, 'the times': inputs.times}
    return {
        'the training pairs': digest(graph.edge_index),
        'the edge weights': None if weight is None else digest(weight),
        'the edge attributes': [*map(digest, attributes)],
        **{f"the edges' {name}": digest(values) for name, values in columns.items()},
        **({'the item features': features} if features else {}),
        **{name: digest(value) for name, value in others.items() if value is not None},
    }


def model_fingerprint(model: torch.nn.Module) -> dict[str, Any]:
    """The same, however many processes share the model."""
    widths = sharded_widths(model)
    shapes = [
        (name, len(value), widths[name]) if name in widths else (name, *value.shape)
        for name, value in model.state_dict().items()
    ]
    return {'the weights': digest(repr(shapes)), **settings_of(model)}


def settings_of(model: torch.nn.Module) -> dict[str, Any]:
    """The settings that a model and its parts keep as attributes."""
    return {
        f'{prefix or "model"}.{name}': _plain(value)
        for prefix, module in model.named_modules()
        if not isinstance(module, MessagePassing | torch.nn.Linear)
        for name, value in vars(module).items()
        if not name.startswith('_')
        and name not in _MODES
        and (
            type(value) in (int, float, bool, str)
            or name in ('weights', 'layer_weights')
        )
    }


def _plain(value: Any) -> Any:
    """As it comes back from JSON."""
    return list(value) if isinstance(value, tuple) else value


def _bytes_of(tensor: Tensor) -> bytes:
    flat = tensor.detach().cpu().to_dense().contiguous().flatten()
    return flat.view(torch.uint8).numpy().tobytes()


def digest(value: Tensor | str) -> str:
    data = value.encode() if isinstance(value, str) else _bytes_of(value)
    return f'{zlib.crc32(data):08x}'
