"""Compiling a JAX function into the fastest executable that this installation can make.

XLA runs a CPU program as hundreds of small kernels, and with arrays this small the calls cost more than
the arithmetic. It can make a single kernel, but the switches are not a stable interface, and XLA aborts
the process when it dislikes them. So that build runs in a child process, with a plain one to fall back on.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

# Chains have a core each, so threads within a product only get in their way. The older code
# generator compiles twice as fast, and is the one that can make a single kernel.
_CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
QUICK_OPTIONS = {"xla_backend_optimization_level": 0}


def plain_build(function: Callable[..., Any], arguments: Sequence[Any], **more: Any) -> Any:
    """With those of the options that this version of XLA has."""
    options = {**_CPU_OPTIONS, **more} if jax.default_backend() == "cpu" else {}
    lowered = jax.jit(function).lower(*arguments)
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
            options = known


def to_bytes(executable: Any) -> bytes:
    return pickle.dumps(serialize_executable.serialize(executable))


def from_bytes(stored: bytes) -> Any:
    """Only for bytes that this user's own builds made: they are code."""
    code, inputs, outputs = pickle.loads(stored)
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=jax.devices()[:1]
    )


def single_kernel_build(function: Callable[..., Any], arguments: Sequence[Any]) -> bytes:
    """For a function from arrays to a list of them, to which it adds one. It raises if XLA declines."""
    environment = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "JAX_PLATFORMS": "cpu",
        "JAX_ENABLE_X64": "1",
        "JAX_ENABLE_COMPILATION_CACHE": "0",  # what comes from JAX's cache cannot be stored again
    }
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | environment
    ) as child:
        stored, complaint = child.communicate(
            bytes(jax.export.export(jax.jit(function))(*arguments).serialize())
        )
    if child.returncode == -signal.SIGINT:  # Ctrl-C is no reason to settle for the slow build
        raise SystemExit(1)
    if child.returncode:
        raise RuntimeError(complaint.decode(errors="replace")[-2000:])
    return stored


def _serve() -> None:
    from jax.experimental.xla_metadata import set_xla_metadata

    exported = jax.export.deserialize(bytearray(sys.stdin.buffer.read()))

    shapes = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in exported.in_avals]

    def call(given: dict[int, Any]) -> Any:
        outputs = exported.call(*(given.get(n, np.zeros(x.shape, x.dtype)) for n, x in enumerate(shapes)))
        # XLA aborts on a kernel with an argument that it does not read, so a last output reads them all.
        return [*outputs, sum(value.ravel()[0].astype(float) for value in given.values())]

    def fused(*arguments: Any) -> Any:
        outputs = jax.jit(call)({n: arguments[n] for n in exported.module_kept_var_idx if arguments[n].size})
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

    sys.stdout.buffer.write(to_bytes(plain_build(fused, shapes, xla_cpu_experimental_ynn_fusion_type="")))


if __name__ == "__main__":
    _serve()
