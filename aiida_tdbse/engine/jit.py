"""Loops compiled by numba once per installation and processor.

Importing numba and starting its runtime takes longer than a short stage. So the machine code is kept as an object
file, which later processes load through llvmlite alone.
"""

import contextlib
import ctypes
import hashlib
import inspect
import os
import struct
import threading
from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate, count
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

# The dtype and the number of dimensions of each argument.
Signature = tuple[tuple[str, int], ...]

ENTRY = "entry"
_lock = threading.Lock()


class compiled:
    """A loop over C-contiguous arrays and scalars. It must not allocate, raise, return or call other loops."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._loaded: dict[Signature, tuple[Any, llvm.ExecutionEngine]] = {}

    def __call__(self, *arguments: Any) -> None:
        self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[[], None]:
        """The call, prepared once for a hot loop. It releases the GIL."""
        arrays = [np.asarray(argument) for argument in arguments]
        if not all(array.flags.c_contiguous for array in arrays):
            raise ValueError(f"{self._function.__name__} needs contiguous arrays")
        signature = tuple((array.dtype.str, array.ndim) for array in arrays)
        with _lock:
            if signature not in self._loaded:
                self._loaded[signature] = _load(_object_code(self._function, signature))
        words = [word for array in arrays for word in (array.ctypes.data, *array.shape)]
        packed = ctypes.create_string_buffer(struct.pack(f"{len(words)}q", *words))
        packed.arrays = arrays  # type: ignore[attr-defined]  # Keeps the memory alive.
        return partial(self._loaded[signature][0], packed)


def cache_folders() -> list[Path]:
    """Beside the package, and for a read-only installation in the user's cache."""
    if chosen := os.environ.get("TDBSE_CACHE_DIR"):
        return [Path(chosen)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", Path(user_cache) / "aiida-tdbse"]


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features()
    # LLVM leaves half of each AVX-512 register unused unless told otherwise.
    return llvm.get_host_cpu_name(), features.flatten() + (",-prefer-256-bit" if features.get("avx512f") else "")


def _target_machine() -> llvm.TargetMachine:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc="pic", codemodel="jitdefault", jit=True
    )


def _object_code(function: Callable[..., None], signature: Signature) -> bytes:
    sources = Path(inspect.getfile(function)).read_bytes() + Path(__file__).read_bytes()
    key = hashlib.sha256(sources + repr((signature, _processor(), llvmlite.__version__)).encode())
    name = f"{function.__name__}-{key.hexdigest()[:24]}.o"
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return stored[32:]
    code = _compile(function, signature)
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            partial_file = folder / f"{name}.{os.getpid()}"
            partial_file.write_bytes(hashlib.sha256(code).digest() + code)
            partial_file.replace(folder / name)
            break
    return code


def _load(code: bytes) -> tuple[Any, llvm.ExecutionEngine]:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(ENTRY)), engine


def _compile(function: Callable[..., None], signature: Signature) -> bytes:
    """Object code with one entry, which takes each argument's address and shape from a list of words."""
    import numba
    from numba.extending import intrinsic

    # Vectorising is left to the pass below, which knows the whole processor.
    numba.config.LOOP_VECTORIZE = False  # type: ignore[attr-defined]
    scalar_types = [numba.from_dtype(np.dtype(dtype)) for dtype, _ in signature]
    types = [
        numba.types.Array(scalar, dimensions, "C") if dimensions else scalar
        for scalar, (_, dimensions) in zip(scalar_types, signature, strict=True)
    ]

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        positions = (context.get_constant(numba.int64, position) for position in count())
        words = (builder.load(builder.gep(values[0], [position])) for position in positions)
        arguments = []
        for kind, scalar, (dtype, dimensions) in zip(types, scalar_types, signature, strict=True):
            data = builder.inttoptr(next(words), context.get_data_type(scalar).as_pointer())
            if not dimensions:
                arguments.append(context.unpack_value(builder, scalar, data))
                continue
            shape = [next(words) for _ in range(dimensions)]
            size = context.get_constant(numba.intp, np.dtype(dtype).itemsize)
            strides = list(accumulate(shape[:0:-1], builder.mul, initial=size))[::-1]
            array = context.make_array(kind)(context, builder)
            context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
            arguments.append(array._getvalue())
        return context.make_tuple(builder, typed.return_type, arguments)

    unpack: Any = intrinsic(lambda _, words: (numba.types.Tuple(types)(words), generate))
    options: dict[str, Any] = {
        "fastmath": {"contract", "reassoc", "arcp", "nsz"},
        "error_model": "numpy",
        "_nrt": False,
    }
    loop = numba.njit(**options)(function)
    callback = numba.cfunc(numba.void(numba.types.CPointer(numba.int64)), **options)(lambda words: loop(*unpack(words)))

    module = llvm.parse_assembly(callback.inspect_llvm())
    module.get_function(callback.native_name).name = ENTRY
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != ENTRY:
            symbol.linkage = "internal"
    machine = _target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.loop_interleaving = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    needed = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if needed:
        raise TypeError(f"{function.__name__} is no plain loop: it needs {', '.join(needed)}")
    return machine.emit_object(module)
