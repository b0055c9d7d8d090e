"""How every kernel is compiled, and kept on disk under a name that follows from its source alone.

numba's own cache misses edits to a callee, ties a kernel to the path and date of its file, and fails on a damaged one.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

config: Any = numba.config
Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning, so guards work.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # never used, and slow to compile
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def keep_on_disk(compiled: Any, options: dict[str, Any], modules: tuple[str, ...]) -> None:
    """Give a numba dispatcher its cache, if there is anywhere to write one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(config.CACHE_DIR or Path(home, "pilotless"), _digest(compiled.__module__))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        settings = [sorted(value) if isinstance(value, set) else value for value in options.values()]
        compiled._cache = _Cache(folder / compiled.__name__, (compiled.__qualname__, settings, *map(_digest, modules)))


class _Cache(NullCache):
    """A file for each signature and CPU, which starts with its own checksum. A damaged one is compiled again."""

    def __init__(self, stem: Path, identity: object) -> None:
        self._stem, self._identity = stem, identity

    @property
    def cache_path(self) -> str:
        return str(self._stem.parent)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content[32:]))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        content, path = dumps(cres._reduce()), self._path(sig, cres.codegen)
        partial = path.with_suffix(f".{secrets.token_hex(8)}")
        with contextlib.suppress(OSError):  # a full disk costs only the time to compile
            try:
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, sig: Any, codegen: Any) -> Path:
        build = numba.__version__, sys.implementation.cache_tag, int(config.OPT), config.BOUNDSCHECK
        key = repr((self._identity, sig, codegen.magic_tuple(), build))
        return Path(f"{self._stem}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc")


@functools.cache
def _digest(module_name: str) -> str:
    """Hash a module with those whose compiled code it imports, and with the siblings whose constants it may hold."""
    module = sys.modules[module_name]
    compiled = [value for value in vars(module).values() if type(value).__module__.startswith("numba.core")]
    homes = {getattr(value, "__module__", "") for value in compiled}
    source = module_name.encode() + Path(module.__file__ or "").read_bytes()
    homes.update(re.findall(rf"^from ({module.__package__}\.\w+) import", source.decode(), re.MULTILINE))
    callees = sorted(home for home in homes - {module_name} if home.startswith(("dsp_blocks.", "hw.")))
    return hashlib.sha256(source + "".join(map(_digest, callees)).encode()).hexdigest()[:16]


def kernel(function: Function, *modules: str) -> Function:
    """Compile with numba: serial, without the GIL, and kept on disk until its module or any of ``modules`` changes."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, _OPTIONS, modules)
    compiled.__reduce_ex__ = lambda _: function.__name__  # pickled by value, it would compile again in every worker
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a scalar helper that melts into the kernels calling it, so that their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """A thin wrapper round a large kernel. It has no code of its own, which would hold one more copy of the kernel."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
