"""Three iterations that solve the collocation equations M (Z + known) = f(Z) of one step.

Fixed-point iteration, Z ← M⁻¹ f(Z) − known, needs no matrix. The *coupled* Newton iteration has a
matrix with 8 rows for each compartment. The *decoupled* one takes a single Jacobian J for all the
stages. The eigenvectors of M then split its matrix into four complex systems μ I − J, one for each
pair of eigenvalues μ, with a row for each compartment. The eigenvectors of a nearby order serve
nearly as well, since an error in the matrix slows the iteration but does not change its limit.

References
----------
E. Hairer and G. Wanner, "Stiff differential equations solved by Radau methods", J. Comput. Appl.
Math., 1999.
"""

from __future__ import annotations

import math

from .arrays import STAGES, StageMatrix
from .compiling import kernel
from .equations import left_side
from .linear import CONJUGATE, complex_product, lu_factor, lu_factor_four, lu_solve, lu_solve_four
from .radau import BASES, EIGENBASES
from .stages import differentiate, evaluate_rates, source_of
from .vectors import IDENTITY, Vector, broadcast, lane_sum, load, matvec, store
from .workspace import Workspace

#: The iterations. `FROZEN` is `DECOUPLED` with the matrix that was last built.
FIXED_POINT, FROZEN, DECOUPLED, COUPLED = 0, 1, 2, 3
#: Their outcomes. `UNDEFINED` means that a rate or a value is not finite.
CONVERGED, DIVERGED, UNDEFINED = 0, 1, 2

# The next three constants have a value for each iteration.
#: An iteration is slow if each correction is more than this fraction of the last.
SLOW_RATE = 0.5, 0.5, 0.5, 0.3
#: A slow iteration gets a new matrix, until it has had this many. It is then given up.
MAX_FACTORISATIONS = 0, 0, 3, 3
#: A slow iteration whose correction is within this many tolerances has met rounding errors.
NOISE_NORM = 0.0, 0.0, 0.03, 0.3
#: No shorter step softens a kink in c f, so there the coupled iteration gets this many matrices.
PERSISTENT_FACTORISATIONS = 9
#: An iteration is given up at once if a correction is this many times the last.
DIVERGENT_RATE = 4
#: While cases spread along a chain of empty compartments, an iteration seems not to converge.
#: Where giving up is costly, it gets this many iterations in which it need only not diverge.
GRACE_ITERATIONS = 4
MAX_ITERATIONS = 40
#: The stage nearest the middle of a step, whose Jacobian stands for all of them.
MIDDLE = 4


@kernel
def stage_eigenvalues(run: Workspace, matrix: StageMatrix) -> Vector:
    """Give the four complex numbers on the diagonal of T⁻¹ M T, in the step's eigenbasis T."""
    basis, values = EIGENBASES[run.step.basis], broadcast(0.0)
    for b in range(STAGES):
        image = matvec(basis[1], matvec(matrix, basis[0, b]))
        # Column b is the image of 1 or of i, in one of the four numbers.
        values += complex_product(load(IDENTITY, b) * load(CONJUGATE), image) / 2
    return values


@kernel
def factorise_decoupled(run: Workspace) -> None:
    """Build and factorise the four systems μ I − J."""
    columns, n, highest, all_integral = run.decoupled, len(run.compartments), 0.0, True
    for y in run.compartments:
        y.unit = y.scale
        highest = max(highest, run.compartments[y.leader].orders[MIDDLE])
        all_integral &= y.is_integral
    # The matrices of the derivative forms are nearest to that of order 1, whatever their order.
    order = (run.step.order + highest) / 2 if all_integral else 1.0
    run.step.basis = max(int(BASES * order + 0.5), 1) - 1
    for y in run.compartments:
        for i in range(n):
            store(columns[y.index], 0.0, i)
        if y.leader == y.index:
            store(columns[y.index], stage_eigenvalues(run, y.matrix), y.index)
        else:
            store(columns[y.index], load(columns[y.leader], y.leader), y.index)
    for k in range(run.inputs.shape[1]):
        y, d = source_of(run, k), run.system.input_delay[k]
        if d < 0:
            factor = (1 + load(CONJUGATE)) / 2  # Four complex ones.
        elif run.delayed_stages[d].first < STAGES:
            factor = stage_eigenvalues(run, run.delayed_stages[d].matrix)
        else:
            continue
        differentiate(run, MIDDLE, k, y)
        column = columns[y.index]
        for i in range(n):
            store(column, load(column, i) - run.derivatives[i] * factor, i)
    lu_factor_four(columns, run.bands)


@kernel
def factorise_coupled(run: Workspace) -> None:
    """Build and factorise the derivative of M (Z + known) − f(Z) by Z."""
    columns, n = run.coupled.columns, len(run.compartments)
    columns[:] = 0.0
    for y in run.compartments:
        y.unit, matrix = y.scale, run.compartments[y.leader].matrix
        for b in range(STAGES):
            store(columns[y.index * STAGES + b], load(matrix, b), y.index)
    for k in range(run.inputs.shape[1]):
        y, d = source_of(run, k), run.system.input_delay[k]
        for a in range(0 if d < 0 else run.delayed_stages[d].first, STAGES):
            differentiate(run, a, k, y)
            for b in range(STAGES):
                factor = IDENTITY[a, b] if d < 0 else run.delayed_stages[d].matrix[b, a]
                if factor:
                    for i in range(n):
                        columns[y.index * STAGES + b, i * STAGES + a] -= factor * run.derivatives[i]
    lu_factor(run.coupled)


@kernel
def correct_stages(run: Workspace, method: int) -> float:
    """Improve each `change` once. Gives the largest correction, over its tolerance."""
    residual, basis = run.residual, EIGENBASES[run.step.basis]
    if method != FIXED_POINT:
        for y in run.compartments:
            scaled = (load(y.rates) - left_side(run, y)) * (1 / y.unit)
            store(residual, scaled if method == COUPLED else matvec(basis[1], scaled), y.index)
        if method == COUPLED:
            lu_solve(run.coupled, residual)
        else:
            lu_solve_four(run.decoupled, run.bands, residual)
    norm = 0.0
    for y in run.compartments:
        if method == FIXED_POINT:
            inverse = run.compartments[y.leader].inverse
            correction = matvec(inverse, y.rates) - load(y.known) - load(y.change)
        else:
            solved = load(residual, y.index)
            correction = y.unit * (solved if method == COUPLED else matvec(basis[0], solved))
        store(y.change, load(y.change) + correction)
        size = lane_sum(abs(correction))
        if not size <= norm * y.scale:
            norm, run.step.worst = (size / y.scale if size < math.inf else math.inf), y.index
    return norm


@kernel
def solve_collocation_system(
    run: Workspace, method: int, tolerance: float, grace: int
) -> tuple[int, float]:
    """Solve for each `change`, from the guess in it, to within `tolerance` times its `scale`.

    Gives the outcome and the rate of convergence, which is the ratio of successive corrections.
    """
    last_norm, rate, factorisations, needs_matrix = math.inf, 0.0, 0, method >= DECOUPLED
    persists = method == COUPLED and run.step.piece.instant > 0
    for iteration in range(MAX_ITERATIONS):
        if not evaluate_rates(run):
            return UNDEFINED, 1.0
        if needs_matrix:
            if method == COUPLED:
                factorise_coupled(run)
            else:
                factorise_decoupled(run)
            factorisations, last_norm = factorisations + 1, last_norm if persists else math.inf
        norm = correct_stages(run, method)
        is_first, rate, last_norm = last_norm == math.inf, norm / last_norm, norm
        # The error left after a correction is about norm × rate/(1 − rate).
        is_accurate = not is_first and norm * max(rate, 0.01) < tolerance * (1 - rate)
        is_slow = rate > SLOW_RATE[method]
        if norm < tolerance / 10 or is_accurate or (is_slow and norm < NOISE_NORM[method]):
            return CONVERGED, rate
        if persists and norm < math.inf and factorisations < PERSISTENT_FACTORISATIONS:
            needs_matrix = is_first or is_slow
            continue
        needs_matrix = is_slow and iteration >= grace
        may_factorise = factorisations < MAX_FACTORISATIONS[method]
        if norm == math.inf or rate > DIVERGENT_RATE or (needs_matrix and not may_factorise):
            break
    return DIVERGED, max(rate, SLOW_RATE[FIXED_POINT])
