"""Compiling LLVM IR for this processor, with the machine code kept on disk for the next run."""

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
from calibrate.core.atomic import replacing
from calibrate.core.lookup import cache_folder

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
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system, and then goes by the name
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def vector_width() -> int:
    return 8 if "+avx512f" in _processor()[2] else 4


def _machine(level: int = 2) -> Any:
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=level, reloc=relocation, jit=True)


def _parsed(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


def _optimised(text: str, machine: Any) -> Any:
    module = _parsed(text, machine)
    # The code is vectorised as written, so it needs only to be put in registers and tidied.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)))
    return module


def _compiled(text: str) -> Any:
    if text.count("\n") > _MOST_OPTIMISED:
        return (machine := _machine(level=0)).emit_object(_parsed(text, machine))
    return (machine := _machine()).emit_object(_optimised(text, machine))


def assembly(code: Builder) -> str:
    machine = _machine()
    return str(machine.emit_assembly(_optimised(code.text(), machine)))


def _stored(path: Path) -> bytes | None:
    """Damaged machine code would crash the process, so each file starts with the digest of the rest."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_SEAL:]).digest() == content[:_SEAL]:
            return content[_SEAL:]
    return None


def _machine_code(text: str) -> bytes:
    key = hashlib.sha256(repr((text, llvmlite.__version__, _processor())).encode()).hexdigest()[:24]
    path = cache_folder() / "kernels" / f"{key}.bin"
    if (content := _stored(path)) is None:
        content = _compiled(text)
        with contextlib.suppress(OSError):  # without a cache it only costs time
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
    return bytes(content)


@functools.lru_cache(maxsize=64)
def _engine(text: str, tables: tuple[tuple[tuple[float, ...], str], ...]) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_machine_code(text)))
    engine.finalize_object()
    for numbers, name in tables:
        content = np.array(numbers, dtype=np.float64)
        ctypes.memmove(engine.get_global_value_address(name), address_of(content), content.nbytes)
    return engine


def address_of(array: Any) -> int:
    """Of a contiguous array. The first way takes a fifth of the time, but needs one that can be written."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise
        return int(array.ctypes.data)


def as_columns(points: Floats) -> Floats:
    """From `[point, coordinate]` to `[coordinate, point]`, with zeros after them up to a whole vector."""
    columns = np.zeros((points.shape[1], -(-len(points) // 8) * 8))
    columns[:, : len(points)] = points.T
    return columns


class Kernel:
    """A compiled function, called with NumPy arrays and numbers."""

    def __init__(self, code: Builder) -> None:
        # It owns the memory that the address points into.
        self._engine = _engine(code.text(), tuple(code.tables.items()))
        self.address = int(self._engine.get_function_address("kernel"))
        self._arrays = [(i, _ARRAY_TYPES[kind]) for i, kind in enumerate(code.kinds) if kind in _ARRAY_TYPES]
        #: The bare function, which takes the address of each array and checks nothing.
        self.unchecked = ctypes.CFUNCTYPE(None, *map(_C_TYPES.__getitem__, code.kinds))(self.address)

    def _addresses(self, arguments: tuple[Any, ...]) -> list[Any]:
        passed = list(arguments)
        for index, dtype in self._arrays:
            if passed[index].dtype != dtype:
                raise TypeError(f"argument {index} should be an array of {dtype}")
            passed[index] = address_of(passed[index])
        return passed

    def __call__(self, *arguments: Any) -> None:
        self.unchecked(*self._addresses(arguments))

    def bound(self, *arguments: Any) -> Callable[[], None]:
        """A call that is checked once, for arrays whose content changes and whose place does not."""
        call = functools.partial(self.unchecked, *self._addresses(arguments))
        vars(call)["owners"] = self, arguments  # of the memory that the addresses point into
        return call
