"""Fractional epidemic models: write one once, then solve it, analyse it and fit it."""

from . import old_pickles as old_pickles
from . import papers, schemes
from .analysis.bifurcation import bifurcation
from .analysis.equilibria import Equilibrium, equilibria
from .analysis.jacobians import delay_jacobians, jacobian
from .analysis.reproduction import next_generation, reproduction_number
from .analysis.stability import Stability, critical_value, stability
from .analysis.stability_polynomials import characteristic_polynomial, routh_hurwitz
from .errors import AnalysisError, FracepiWarning, InputError, SolverError
from .fitting.fit import fit
from .fitting.observations import Increase
from .fitting.result import Fit
from .model import Model
from .operators import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Fractal,
    Piecewise,
    ProportionalCaputo,
    Volterra,
)
from .reading.counts import read_counts
from .reporting.report import Report, report
from .solver.solution import Solution
from .solver.solve import solve
from .sweeping import sweep
from .tables import Table

__version__ = "0.3.1"

__all__ = [
    "AnalysisError",
    "AtanganaBaleanu",
    "Caputo",
    "CaputoFabrizio",
    "Equilibrium",
    "Fit",
    "FracepiWarning",
    "Fractal",
    "Increase",
    "InputError",
    "Model",
    "Piecewise",
    "ProportionalCaputo",
    "Report",
    "Solution",
    "SolverError",
    "Stability",
    "Table",
    "Volterra",
    "bifurcation",
    "characteristic_polynomial",
    "critical_value",
    "delay_jacobians",
    "equilibria",
    "fit",
    "jacobian",
    "next_generation",
    "papers",
    "read_counts",
    "report",
    "reproduction_number",
    "routh_hurwitz",
    "schemes",
    "solve",
    "stability",
    "sweep",
]
