"""SymPy expressions as machine code that the kernels can call.

The code is built directly in LLVM, numba's back end, which takes milliseconds. Names become
positions in arrays, so none of a user's text is ever run, and a new value compiles nothing.
"""

from __future__ import annotations

import ctypes
import functools
import math
import sys
from collections.abc import Sequence, Set
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
import sympy
from llvmlite import ir
from sympy.core.relational import Relational

from ..errors import InputError
from ..kernels.arrays import Floats
from ..kernels.compiling import compiler_lock
from ..kernels.system import tabulate
from ..model import Model, cached, structure
from ..model.expressions import TIME
from ..model.functions import C_FUNCTIONS

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
#: The C type of a generated function, which `CompiledSystem` describes.
_PROTOTYPE = ir.FunctionType(ir.VoidType(), [_DOUBLE] * 2 + [_DOUBLE.as_pointer()] * 3)
#: Holds the C library's mathematical functions. Outside Windows, Python itself has loaded them.
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
#: Whole powers up to this are multiplied out.
_MULTIPLIED_POWER = 16


class _ArrayLayout(NamedTuple):
    """Where a generated function finds each quantity."""

    state: tuple[sympy.Expr, ...]
    parameters: tuple[str, ...]
    tables: tuple[tuple[str, int], ...]  # Each table's name and its number of intervals.


class Compiled:
    """A generated function. Its address is valid for as long as this object lives."""

    def __init__(self, expressions: Sequence[sympy.Expr], layout: _ArrayLayout) -> None:
        module, self.outputs = ir.Module(), len(expressions)
        module.triple = llvm.get_process_triple()
        _Writer(ir.Function(module, _PROTOTYPE, "generated"), layout).write(expressions)
        with compiler_lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(module.triple).create_target_machine(opt=1, jit=True)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("generated")

    def __call__(self, times: Floats, parameters: Floats, sides: Floats | None = None) -> Floats:
        """Give the values of expressions that do not read the state, as time × expression."""
        out = np.empty((len(times), self.outputs))
        tabulate(self.address, times, times if sides is None else sides, parameters, out)
        return out


#: Models that are built or unpickled separately share the code of equal expressions.
_compile = functools.lru_cache(maxsize=256)(Compiled)


def compiled(model: Model, expressions: Sequence[sympy.Expr]) -> Compiled:
    """Give a generated function that writes these expressions, in the model's names, to `out`."""
    key = tuple(expressions)
    return cached(model, "compiled", key, lambda: _compile(key, _array_layout(model)))


def _array_layout(model: Model) -> _ArrayLayout:
    return _ArrayLayout(
        (*map(sympy.Symbol, model.compartments), *structure(model).lagged),
        tuple(model.parameters),
        tuple((name, len(table.times) + 1) for name, table in model.tables.items()),
    )


def parameter_rows(copies: Sequence[Model]) -> Floats:
    """Give the `parameters` of a generated function for each of some copies of a model.

    A row holds the parameters, and then for each table the start, value and slope of each interval.
    """
    rows = np.array([[*copy.parameters.values()] for copy in copies], float)
    for table in copies[0].tables.values():
        slopes = np.zeros(len(table.times) + 1)
        if table.kind == "linear":
            slopes[1:-1] = np.diff(table.values) / np.diff(table.times)
        parts = table.times[:1], table.times, table.values[:1], table.values, slopes
        rows = np.hstack([rows, np.tile(np.concatenate(parts), (len(rows), 1))])
    return rows


def reads_state(expression: sympy.Basic, state: Set[sympy.Expr]) -> bool:
    return not state.isdisjoint(sympy.preorder_traversal(expression))


class _Writer:
    """Walks expressions and emits instructions, once for each distinct sub-expression."""

    def __init__(self, function: ir.Function, layout: _ArrayLayout) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.time, self.side, self.inputs, self.parameters, self.out = function.args
        self.state = {node: k for k, node in enumerate(layout.state)}
        self.positions = {sympy.Symbol(name): k for k, name in enumerate(layout.parameters)}
        self.tables, start = {}, len(layout.parameters)
        for name, intervals in layout.tables:
            self.tables[sympy.Function(name)(TIME)] = (start, intervals)
            start += 3 * intervals
        self.value = functools.cache(self.emit)
        # The functions of any number of arguments, each as an operation on two.
        self.binary = {
            sympy.Add: self.builder.fadd,
            sympy.And: self.builder.and_,
            sympy.Or: self.builder.or_,
            sympy.Max: functools.partial(self.extreme, ">"),
            sympy.Min: functools.partial(self.extreme, "<"),
        }

    def write(self, expressions: Sequence[sympy.Expr]) -> None:
        for k, expression in enumerate(expressions):
            value = self.value(expression, self.time)
            self.builder.store(value, self.builder.gep(self.out, [_INDEX(k)]))
        self.builder.ret_void()

    def emit(self, node: Any, time: Any) -> Any:
        """Give the value of a number or a condition, at a time that is `time` or `side`."""
        builder = self.builder
        if node == TIME:
            return time
        if node in self.state:
            return self.load(self.inputs, _INDEX(self.state[node]))
        if node in self.positions:
            return self.load(self.parameters, _INDEX(self.positions[node]))
        if node in self.tables:
            return self.look_up(*self.tables[node], time)
        if node.is_Atom and node.is_number and node is not sympy.I:
            return _DOUBLE(math.nan if node is sympy.zoo else float(node))
        if node.is_Mul or _is_divisor(node):
            return self.product(sympy.Mul.make_args(node), time)
        if node.is_Pow:
            return self.power(node.base, node.exp, time)
        if isinstance(node, Relational | sympy.floor) and not reads_state(node, self.state.keys()):
            time = self.side
        parts = [self.value(argument, time) for argument in node.args]
        if node.func in self.binary:
            return functools.reduce(self.binary[node.func], parts)
        if node.func in C_FUNCTIONS:
            return self.call(C_FUNCTIONS[node.func], *parts)
        match node:
            case sympy.floor():
                return self.call("floor", *parts)
            case sympy.Tuple():  # A branch of a Piecewise, and its condition.
                return parts
            case sympy.Piecewise():
                result = _DOUBLE(math.nan)
                for branch, condition in reversed(parts):
                    result = builder.select(condition, branch, result)
                return result
            case Relational():
                return builder.fcmp_ordered(node.rel_op, *parts)
            case sympy.true | sympy.false:
                return ir.IntType(1)(bool(node))
            case sympy.Not():
                return builder.not_(*parts)
            case sympy.ITE():
                return builder.select(*parts)
        raise InputError(f"The solver cannot evaluate {node}. Write it with the listed functions.")

    def product(self, factors: Sequence[Any], time: Any) -> Any:
        """Multiply the factors, and then divide by those that have a negative power."""
        result = _DOUBLE(1.0)
        for factor in sorted(factors, key=_is_divisor):
            if _is_divisor(factor):
                result = self.builder.fdiv(result, self.power(factor.base, -factor.exp, time))
            else:
                result = self.builder.fmul(result, self.value(factor, time))
        return result

    def power(self, base: Any, exponent: Any, time: Any) -> Any:
        value = self.value(base, time)
        if exponent.is_Integer and 0 < exponent <= _MULTIPLIED_POWER:
            return functools.reduce(self.builder.fmul, [value] * int(exponent))
        if exponent == sympy.S.Half:
            return self.call("sqrt", value)
        return self.call("pow", value, self.value(exponent, time))

    def extreme(self, comparison: str, left: Any, right: Any) -> Any:
        """Give the larger or the smaller. Unlike C's fmax this keeps a NaN, so 0/0 is reported."""
        builder = self.builder
        wins = builder.fcmp_ordered(comparison, left, right)
        undefined = builder.fcmp_unordered("uno", left, left)
        return builder.select(builder.or_(wins, undefined), left, right)

    def look_up(self, start: int, intervals: int, time: Any) -> Any:
        """Give a table's value, by an unrolled bisection for the interval that holds `side`."""
        builder, index, remaining = self.builder, _INDEX(start), intervals
        while remaining > 1:
            middle = builder.add(index, _INDEX(remaining // 2))
            reached = builder.fcmp_ordered("<=", self.load(self.parameters, middle), self.side)
            index, remaining = builder.select(reached, middle, index), remaining - remaining // 2
        begins, value, slope = (
            self.load(self.parameters, builder.add(index, _INDEX(k * intervals))) for k in range(3)
        )
        return builder.fadd(value, builder.fmul(slope, builder.fsub(time, begins)))

    def load(self, array: Any, position: Any) -> Any:
        return self.builder.load(self.builder.gep(array, [position]))

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a function of the C library by its address, so that LLVM has no name to resolve."""
        address = ctypes.cast(_C_LIBRARY[name], ctypes.c_void_p).value
        pointer = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments)).as_pointer()
        return self.builder.call(self.builder.inttoptr(_INDEX(address), pointer), arguments)


def _is_divisor(factor: Any) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)
