"""Kernels that several cores share, on numba's threading layer.

There is one ``prange``, which calls a kernel through a pointer. A ``prange`` in each kernel would add seconds to its
compilation, for one core too, and could not be given tuples of arrays.
"""

import contextlib
import contextvars
import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp_blocks._numerics.compiling import inline, kernel

_CORES = contextvars.ContextVar("cores", default=1)  # each thread has its own
_WORD = ir.IntType(64)
_TASK = ir.FunctionType(_WORD, [_WORD] * 3)  # from the arguments' address, the part and the parts; 1 if it failed
_holders: dict[str, object] = {}  # of the layers that only one thread may enter, or none


@inline
def own_part(count: int, part: int, parts: int) -> range:
    """One of ``parts`` even, consecutive parts of ``range(count)``."""
    return range(count * part // parts, count * (part + 1) // parts)


@inline
def own_lanes(count: int, part: int, parts: int) -> slice:
    """Likewise for a loop that vectorises. Cuts fall between vectors, since a loop's scalar end may round otherwise."""
    runs = own_part((count + 63) // 64, part, parts)
    return slice(min(64 * runs.start, count), min(64 * runs.stop, count))


def shared(function: Callable[..., None]) -> Callable[..., None]:
    """Compile ``function(part, parts, *arguments)``, to be called as ``function(*arguments)``.

    It runs once for each part, on as many cores as this thread is ``using_cores``. Parts must write to separate places,
    and the result must not depend on how many there are.
    """
    one = kernel(function)

    @functools.cache
    def on_many() -> Callable[..., None]:
        task_of = _task_maker(one)

        def launch(parts: int, *arguments: Any) -> None:
            task, address = task_of(arguments)
            if _run_parts(task, address, parts):
                raise MemoryError("a kernel could not get its work area")

        launch.__name__ = launch.__qualname__ = f"{function.__module__}.{function.__name__}".replace(".", "_")
        launcher: Any = kernel(launch, function.__module__)
        compile_launch = launcher.compile

        def compile_both(signature: Any) -> Any:
            _publish(one, signature[1])  # a launch that comes from the disk needs it too
            return compile_launch(signature)

        launcher.compile = compile_both
        return cast(Callable[..., None], launcher)

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        if (cores := _CORES.get()) == 1:
            one(0, 1, *arguments)
        else:
            on_many()(cores, *arguments)

    return call


@contextlib.contextmanager
def using_cores(wanted: int) -> Iterator[int]:
    """Have this thread's ``shared`` kernels run on so many cores, or on as many as can be had, which it gives.

    numba takes TBB, OpenMP or its own work queue, whichever it finds first. The queue serves one thread at a time, and
    GNU OpenMP none in a process that was forked after it had begun; the others then get one core.
    """
    cores, mine = min(wanted, numba.config.NUMBA_NUM_THREADS), object()  # type: ignore[attr-defined]
    with contextlib.ExitStack() as undo:
        if cores > 1:
            before, layer = numba.get_num_threads(), numba.threading_layer()
            if layer == "workqueue" and _holders.setdefault(layer, mine) is mine:
                undo.callback(_holders.pop, layer)
            cores = cores if _holders.get(layer, mine) is mine else 1
            numba.set_num_threads(cores)
            undo.callback(numba.set_num_threads, before)
        undo.callback(_CORES.reset, _CORES.set(cores))
        yield cores


def cores_in_use() -> int:
    """How many parts this thread's ``shared`` kernels have."""
    return _CORES.get()


def _after_fork() -> None:
    _CORES.set(1)
    with contextlib.suppress(ValueError):  # no layer has begun
        if numba.threading_layer() == "omp":
            _holders["omp"] = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@intrinsic
def _call(typing: Any, task: Any, address: Any, part: Any, parts: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), build


@numba.njit(parallel=True, nogil=True)
def _run_parts(task: int, address: int, parts: int) -> int:
    failures = 0
    for part in numba.prange(parts):
        failures += _call(task, address, np.int64(part), parts)  # type: ignore[call-arg]
    return failures


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Arrays without their reference counts, which every view would change, and for which the cores would contend."""
    if isinstance(kind, types.BaseTuple):
        items = zip(cast(Any, kind), cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, kind, [_borrowed(context, builder, *item) for item in items])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    return value


def _publish(one: Any, arguments: Any) -> tuple[str, Any]:
    """Give the machine code of ``one`` for these types a name to be called by, which is the same in every process.

    A copy linked into its caller would be optimised once more, and would then round otherwise than on one core.
    """
    one.compile(wanted := (types.int64, types.int64, *arguments))
    compiled, name = one.overloads[wanted], f"{one.__module__}.{one.__qualname__}{wanted}"
    name = f"shared_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    binding.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return name, compiled.signature


def _task_maker(one: Any) -> Any:
    """An intrinsic that puts a tuple of arguments on the stack, and gives a task for ``one`` and their address."""

    @intrinsic
    def task_of(typing: Any, arguments: Any) -> Any:
        name, own = _publish(one, arguments)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(own.return_type, own.args)
            callee = cgutils.get_or_insert_function(builder.module, kind, name)
            kept = cgutils.alloca_once_value(builder, values[0])
            task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
            task.linkage, inner = "internal", ir.IRBuilder(task.append_basic_block())
            given = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(task.args[0], kept.type)))
            given = [_borrowed(context, inner, *each) for each in zip(arguments, given, strict=True)]
            status, _ = context.call_conv.call_function(
                inner, callee, own.return_type, own.args, [*task.args[1:], *given]
            )
            inner.ret(inner.zext(status.is_error, _WORD))
            addresses = [builder.ptrtoint(each, _WORD) for each in (task, kept)]
            return context.make_tuple(builder, signature.return_type, addresses)

        return types.UniTuple(types.int64, 2)(arguments), build

    return task_of
