"""What a model is. The rest of the package sees its inside only through `structure`."""

from .model import (
    Model,
    cached,
    check_model,
    initial_formulas,
    structure,
    timeless,
    undelayed,
    used_names,
    with_values,
)

__all__ = [
    "Model",
    "cached",
    "check_model",
    "initial_formulas",
    "structure",
    "timeless",
    "undelayed",
    "used_names",
    "with_values",
]
