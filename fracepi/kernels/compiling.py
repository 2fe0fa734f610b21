"""How kernels are compiled and cached, how they share arrays, and how they call C functions.

The package uses numba's documented interface, apart from five names that appear only in this
module. `tests/solver/test_compiling.py` has a test for each. The figures are for a model of five
compartments, which takes 80 µs to solve, after 13 s of compiling.

``_nrt=False``
    Turns off reference counting, which a kernel that allocates nothing does not need. With it on,
    the solve takes 10% longer and compiling 20% longer.
``AttributeTemplate``
    Gives a type to each field of `by_address`. numba otherwise copies every array's descriptor at
    every call, and both the solve and compiling take 25% longer.
``Dispatcher.compile``
    Gives an entry point that does not inspect the types of its arguments again. That saves 7 µs.
``global_compiler_lock``
    LLVM is not thread-safe, and this is the lock under which numba uses it.
``cgutils``
    These helpers for generating code appear in numba's guide to extensions, but have no reference
    page. One of them extends NUMBA_BOUNDSCHECK to the loads and stores of `vectors`.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, event
from numba.core.compiler_lock import global_compiler_lock as compiler_lock
from numba.core.typing.templates import AttributeTemplate

# numba's type stubs know neither its options nor how an intrinsic is called.
njit: Any = numba.njit
config: Any = numba.config
intrinsic: Any = extending.intrinsic
register_jitable: Any = extending.register_jitable

# Operations keep their order, on which tiny steps depend. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

#: Marks a function that only other kernels call.
kernel = register_jitable(**_OPTIONS)


def entry(description: str = "") -> Callable[[Callable[..., Any]], Any]:
    """Mark a kernel that Python calls, always with the same types, and with contiguous arrays.

    It is compiled when it is first called, and kept on disk. Give a description to a kernel that
    takes long to compile and to run. The user is then told while it compiles, and it releases
    Python's lock while it runs. A kernel without one only fills an array, as a NumPy function does.
    It keeps the lock, because a thread that gives it up must then wait to get it back.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                with compiler_lock:
                    compiled = compiled or _load(function, arguments, description)
            return compiled(*arguments)

        return call

    return decorate


def _load(function: Any, arguments: tuple[Any, ...], description: str) -> Any:
    """Compile an entry for the types of these arguments, or read it from numba's cache."""
    # numba checks only the entry's own file for changes. Its cache files are named for the
    # function, so a name that holds a digest of every kernel never meets stale code.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources).hexdigest()[:12]
    function.__qualname__ = f"{function.__name__}_{digest}_{config.BOUNDSCHECK}"
    signature = tuple(map(numba.typeof, arguments))
    options = _OPTIONS | {"nogil": bool(description)}
    # Kernels cannot run as Python, so NUMBA_DISABLE_JIT is set aside for them alone.
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        try:
            dispatcher = njit(function, cache=True, **options)
        except RuntimeError:  # There is nowhere to write, so this process compiles for itself.
            dispatcher = njit(function, **options)
        function.dispatcher = dispatcher  # The machine code lives as long as its dispatcher.
        with event.install_listener("numba:compile", _CompileNotice(description)):
            # A damaged cache can fail in any way, and a full disk fails on saving.
            with contextlib.suppress(Exception):
                dispatcher.compile(signature)
            if not dispatcher.signatures:
                dispatcher.recompile()  # This empties the function's cache.
            return dispatcher.compile(signature)
    finally:
        config.DISABLE_JIT = disabled


class _CompileNotice(event.Listener):
    """Tells the user, once, when numba compiles in place of reading its cache."""

    def __init__(self, description: str) -> None:
        self.description = description

    def on_start(self, _: event.Event) -> None:
        if self.description:
            notice = f"fracepi: compiling {self.description}, once for this install ..."
            print(notice, file=sys.stderr)
            self.description = ""

    def on_end(self, _: event.Event) -> None:
        pass


class _TupleAddress(types.Type):
    """The type of the address of a named tuple."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(f"address of {contents.instance_class.__name__}")


@extending.register_model(_TupleAddress)
class _TupleAddressModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _TupleAddress) -> None:
        super().__init__(manager, kind, manager.lookup(kind.contents).get_value_type().as_pointer())


@extending.infer_getattr
class _TupleFieldTypes(AttributeTemplate):
    key = _TupleAddress

    def generic_resolve(self, kind: _TupleAddress, name: str) -> Any:  # type: ignore[override]
        field = kind.contents[kind.contents.fields.index(name)]
        return field.dtype if getattr(field, "ndim", None) == 0 else field


@extending.lower_getattr_generic(_TupleAddress)
def _get_field(context: Any, builder: Any, kind: _TupleAddress, pointer: Any, name: str) -> Any:
    index = kind.contents.fields.index(name)
    field = kind.contents[index]
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return data_pointer(context, builder, field, value) if getattr(field, "ndim", 1) == 0 else value


@intrinsic
def by_address(_: Any, contents: Any) -> Any:
    """Put a named tuple on an entry's stack, so that the entry can pass it on as one address.

    Its fields are read as usual. An array of no dimensions stands for its one record. No
    references are counted, so it is for `kernel` and `entry` alone.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _TupleAddress(contents)(contents), generate


def data_pointer(context: Any, builder: Any, kind: Any, array: Any, last: Any = None) -> Any:
    """Give the address of a contiguous array. NUMBA_BOUNDSCHECK checks the flat index `last`."""
    if kind.layout != "C":
        raise TypeError(f"An array of type {kind} is not contiguous.")
    fields = cgutils.create_struct_proxy(kind)(context, builder, array)
    if last is not None and config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, last, fields.nitems)
    return fields.data


@intrinsic
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address, which returns nothing, with a tuple of arguments.

    A float is passed by value and an array as the address of its data. An integer is passed by
    address, as LAPACK takes it.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                value = data_pointer(context, builder, kind, value)
            elif isinstance(kind, types.Integer):
                value = cgutils.alloca_once_value(builder, value)
            passed.append(value)
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)

    return types.none(types.int64, arguments), generate
