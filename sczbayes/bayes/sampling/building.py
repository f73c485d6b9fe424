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
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
from jax.experimental import serialize_executable

from .products import spell_out_matrix_products

# Chains have a core each, so threads within a product only get in their way. The older code
# generator compiles twice as fast, and is the one that can make a single kernel.
_CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}


def build(
    function: Callable[..., Any], arguments: tuple[Any, ...], one_kernel: bool
) -> tuple[Any, bytes | None]:
    """The executable and, if possible, its bytes: one loaded from bytes cannot give them again."""
    on_cpu = jax.default_backend() == "cpu"
    if on_cpu and one_kernel:
        with suppress(Exception):
            stored = _build_in_child(function, arguments)
            return from_bytes(stored), stored
    executable = _compiled(function, arguments, _CPU_OPTIONS if on_cpu else {})
    with suppress(Exception):
        return executable, _to_bytes(executable)
    return executable, None


def _compiled(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """With those of the options that this version of XLA has."""
    lowered = jax.jit(function).lower(*arguments)
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
            options = known


def _to_bytes(executable: Any) -> bytes:
    return pickle.dumps(serialize_executable.serialize(executable))


def from_bytes(stored: bytes) -> Any:
    """Only for bytes that this user's own `build` made: they are code."""
    code, inputs, outputs = pickle.loads(stored)
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=jax.devices()[:1]
    )


def _build_in_child(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((function, shapes)),
        capture_output=True,
        env=os.environ | environment,
    )
    if child.returncode == -signal.SIGINT:  # Ctrl-C is no reason to settle for the slow build
        raise SystemExit(1)
    child.check_returncode()
    return child.stdout


def _serve() -> None:
    from jax.experimental.xla_metadata import set_xla_metadata

    function, shapes = pickle.load(sys.stdin.buffer)
    if jax.__version_info__ >= (0, 12):  # earlier ones are 5% faster without
        spell_out_matrix_products()

    def fused(*arguments: Any) -> Any:
        return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")

    options = {**_CPU_OPTIONS, "xla_cpu_experimental_ynn_fusion_type": ""}
    sys.stdout.buffer.write(_to_bytes(_compiled(fused, shapes, options)))


if __name__ == "__main__":
    _serve()
