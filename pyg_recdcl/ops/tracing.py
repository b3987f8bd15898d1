import torch


def is_tracing() -> bool:
    """Whether :func:`torch.export.export`, ONNX, :func:`torch.jit.trace` or
    :mod:`torch.func` follows this call. Code may then neither branch on a tensor's
    values nor keep a tensor for the next call."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or torch._C._are_functorch_transforms_active()
    )
