"""Compiled code, kept on disk so that a second run compiles nothing.

Each entry is a folder named by a hash of the source, the numba and Python versions and the CPU. It
holds the source and numba's own cache for it. A lock lets one process compile while others wait.
"""

import atexit
import functools
import hashlib
import importlib.util
import pickle
import shutil
import sys
import tempfile
import types
from collections.abc import Callable
from pathlib import Path

import filelock

from calibrate.core.atomic import write_text
from calibrate.core.lookup import cache_folder
from calibrate.core.timing import announced

_DAMAGED = (pickle.UnpicklingError, EOFError, ValueError, RuntimeError, IndexError)


def _key(source: str) -> str:
    import llvmlite.binding as llvm
    import numba

    machine = (
        sys.implementation.cache_tag,
        numba.__version__,
        llvm.get_host_cpu_name(),
        llvm.get_process_triple(),
    )
    return hashlib.sha256(repr((source, machine)).encode()).hexdigest()[:24]


@functools.cache
@announced("Compiling the solver")
def load(source: str) -> types.ModuleType:
    """The module in `source`, whose functions are compiled on import with `cache=CACHE`."""
    key = _key(source)
    entry = cache_folder() / "kernels" / key
    attempts: list[Callable[[], Path]] = [lambda: entry, lambda: _private_copy(entry)]
    for folder in attempts:
        try:
            return _load_entry(folder(), key, source)
        except OSError:
            continue
    module = types.ModuleType(f"calibrate_kernel_{key}")
    exec(f"CACHE = False\n{source}", module.__dict__)
    return module


def _private_copy(entry: Path) -> Path:
    """numba reads a cache only where it can also write, so a read-only entry is used through a copy."""
    folder = Path(tempfile.mkdtemp(prefix="calibrate-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for path in sorted(entry.rglob("*")):
        copy = folder / path.relative_to(entry)
        if path.is_dir():
            copy.mkdir()
        elif path.name != "lock":
            shutil.copy2(path, copy)
            copy.chmod(0o600)
    return folder


def _load_entry(folder: Path, key: str, source: str) -> types.ModuleType:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"calibrate_kernel_{key}.py"
    text = f"CACHE = True\n{source}"
    with filelock.FileLock(folder / "lock"):
        if not path.is_file() or path.read_bytes() != text.encode():
            write_text(path, text)
        try:
            return _import(path)
        except _DAMAGED:
            shutil.rmtree(folder / "__pycache__", ignore_errors=True)
            return _import(path)


def _import(path: Path) -> types.ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[path.stem] = module  # numba looks a cached function's module up by name
    spec.loader.exec_module(module)
    return module


@functools.cache
def load_loops(name: str) -> types.ModuleType:
    """A module of `solvers/loops`, compiled through the same cache as the generated kernels."""
    folder = Path(__file__).parent / "loops"
    common = (folder / "calling.py").read_text(encoding="utf-8")
    lines = (folder / f"{name}.py").read_text(encoding="utf-8").splitlines()
    own = [line for line in lines if not line.startswith("from calibrate.solvers.loops.calling import")]
    return load("\n".join([common, *own]))
