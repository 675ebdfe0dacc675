"""LLVM IR is compiled here for this processor, and the machine code is kept on disk for the next run."""

import contextlib
import ctypes
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Builder
from calibrate.core.arrays import Floats
from calibrate.core.atomic import replace_when_written
from calibrate.core.lookup import find_cache_folder

_C_TYPES: dict[str, Any] = {
    REAL: ctypes.c_double,
    WHOLE: ctypes.c_int64,
    REALS: ctypes.c_void_p,
    WHOLES: ctypes.c_void_p,
}
_ARRAY_TYPES = {REALS: np.dtype(np.float64), WHOLES: np.dtype(np.int64)}
# Instructions, as of about 300 states. Longer code would take minutes to optimise, to run a few times faster.
_MOST_OPTIMISED = 80_000
_SEAL = hashlib.sha256().digest_size


@functools.cache
def _describe_processor() -> tuple[str, str, str]:
    """Return LLVM's target triple, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system, and then goes by the name
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """Return the number of doubles in a vector: 8 on a processor with AVX-512, and otherwise 4."""
    return 8 if "+avx512f" in _describe_processor()[2] else 4


def _make_target_machine(level: int = 2) -> Any:
    """Return LLVM's code generator for this processor, at an optimisation `level`."""
    triple, name, features = _describe_processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=level, reloc=relocation, jit=True)


def _parse_module(text: str, machine: Any) -> Any:
    """Return the verified LLVM module of the IR in `text`."""
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


def _optimise_module(text: str, machine: Any) -> Any:
    """Return the LLVM module of the IR in `text`, after the few passes that pay."""
    module = _parse_module(text, machine)
    # The code is vectorised as written, so it needs only to be put in registers and tidied.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)))
    return module


def _compile_object(text: str) -> Any:
    """Return the object file of the IR in `text`. Very long code is not optimised."""
    if text.count("\n") > _MOST_OPTIMISED:
        return (machine := _make_target_machine(level=0)).emit_object(_parse_module(text, machine))
    return (machine := _make_target_machine()).emit_object(_optimise_module(text, machine))


def disassemble(code: Builder) -> str:
    """Return the optimised assembly code of a function, for inspection."""
    machine = _make_target_machine()
    return str(machine.emit_assembly(_optimise_module(code.write_module(), machine)))


def _read_cached(path: Path) -> bytes | None:
    """Return the machine code in a cache file, or None if the file is missing or damaged.

    Damaged machine code would crash the process, so each file starts with the digest of the rest.
    """
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_SEAL:]).digest() == content[:_SEAL]:
            return content[_SEAL:]
    return None


def _load_or_compile(text: str) -> bytes:
    """Return the machine code of the IR in `text`, from the cache on disk if it is there."""
    key = hashlib.sha256(repr((text, llvmlite.__version__, _describe_processor())).encode()).hexdigest()[:24]
    path = find_cache_folder() / "kernels" / f"{key}.bin"
    if (content := _read_cached(path)) is None:
        content = _compile_object(text)
        with contextlib.suppress(OSError):  # without a cache it only costs time
            path.parent.mkdir(parents=True, exist_ok=True)
            with replace_when_written(path) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
    return bytes(content)


@functools.lru_cache(maxsize=64)
def _make_engine(text: str, tables: tuple[tuple[tuple[float, ...], str], ...]) -> Any:
    """Return an execution engine that has loaded the IR in `text`, with its constant `tables` filled in."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _make_target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_load_or_compile(text)))
    engine.finalize_object()
    for numbers, name in tables:
        content = np.array(numbers, dtype=np.float64)
        ctypes.memmove(engine.get_global_value_address(name), find_address(content), content.nbytes)
    return engine


def find_address(array: Any) -> int:
    """Return the memory address of a contiguous array.

    The first way takes a fifth of the time of the second, but needs an array that can be written.
    """
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise
        return int(array.ctypes.data)


def pad_columns(points: Floats) -> Floats:
    """Return `points[point, coordinate]` as `[coordinate, point]`, padded with zeros to whole vectors."""
    columns = np.zeros((points.shape[1], -(-len(points) // 8) * 8))
    columns[:, : len(points)] = points.T
    return columns


class Kernel:
    """A Kernel is a compiled function, which is called with NumPy arrays and numbers."""

    def __init__(self, code: Builder) -> None:
        # It owns the memory that the address points into.
        self._make_engine = _make_engine(code.write_module(), tuple(code.tables.items()))
        self.address = int(self._make_engine.get_function_address("kernel"))
        self._arrays = [(i, _ARRAY_TYPES[kind]) for i, kind in enumerate(code.kinds) if kind in _ARRAY_TYPES]
        #: The bare function, which takes the address of each array and checks nothing.
        self.unchecked = ctypes.CFUNCTYPE(None, *map(_C_TYPES.__getitem__, code.kinds))(self.address)

    def _replace_arrays(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Return the arguments with each array replaced by its address, once its type has been checked."""
        passed = list(arguments)
        for index, dtype in self._arrays:
            if passed[index].dtype != dtype:
                raise TypeError(f"argument {index} should be an array of {dtype}")
            passed[index] = find_address(passed[index])
        return passed

    def __call__(self, *arguments: Any) -> None:
        self.unchecked(*self._replace_arrays(arguments))

    def bind(self, *arguments: Any) -> Callable[[], None]:
        """Return a call without arguments, for arrays whose content changes and whose place does not.

        The arguments are checked only once, so the call is faster.
        """
        call = functools.partial(self.unchecked, *self._replace_arrays(arguments))
        vars(call)["owners"] = self, arguments  # of the memory that the addresses point into
        return call
