"""Opening the objects that earlier releases pickled.

A pickle finds each class by the module and the name that the class had when it was saved. When a
pickled class moves or is renamed, add a row to `MOVED`. Importing this module makes every old
name lead to the present class. Nothing else in the package uses the old names. A class whose
attributes have changed converts them in its own `__setstate__`.
"""

from __future__ import annotations

import importlib
import sys
import types

from .analysis.bifurcation_diagram import Bifurcation, BifurcationPoint, BranchPoint
from .analysis.reproduction_radius import SpectralRadius
from .fitting.estimate import Estimate
from .fitting.likelihood import Optimum
from .operators.base import CompartmentOrders
from .operators.composite import Fractal, Piecewise

#: For each module that a release's pickles name, the classes that are now found elsewhere.
MOVED: dict[str, dict[str, type]] = {
    "fracepi.analysis.branches": {
        "Bifurcation": Bifurcation,
        "Point": BifurcationPoint,
        "Step": BranchPoint,
    },
    "fracepi.fitting.intervals": {"Profiles": Estimate},
    "fracepi.fitting.likelihood": {"Peak": Optimum},
    "fracepi.analysis.radius": {"SpectralRadius": SpectralRadius},
    "fracepi.operators": {"_Orders": CompartmentOrders},
    "fracepi.operators.fractal": {"Fractal": Fractal},
    "fracepi.operators.piecewise": {"Piecewise": Piecewise},
    "fracepi.operators.values": {"_Orders": CompartmentOrders},
}

for _old_module, _classes in MOVED.items():
    try:
        importlib.import_module(_old_module)
    except ModuleNotFoundError:
        sys.modules[_old_module] = types.ModuleType(_old_module)
    vars(sys.modules[_old_module]).update(_classes)
