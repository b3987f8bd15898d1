import torch


def xavier_linears(model: torch.nn.Module) -> None:
    """The paper's start for every linear map: Xavier normal, with zero biases."""
    for module in model.modules():
        if isinstance(module, torch.nn.Linear):
            torch.nn.init.xavier_normal_(module.weight)
            torch.nn.init.zeros_(module.bias)
