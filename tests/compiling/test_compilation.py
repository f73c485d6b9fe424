import operator
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from sczbayes.compiling import cache
from sczbayes.compiling.barrier import with_barriers
from sczbayes.compiling.products import tiled_product, with_tiled_products


def doubled(single_kernel=False, builds=None):
    """2 x 4, as a new process would compute it."""

    def kernel(traced, x):
        if builds is not None:
            builds.append(1)
        return traced(([], None), x)

    cache._LOADED.clear()
    traced = cache.Traced(lambda _, x: 2 * x, None, np.zeros(1))
    return traced.program("double", kernel, single_kernel)(np.array([4.0]))[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCZBAYES_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_LOADED", {})
    return tmp_path


def test_a_damaged_or_foreign_cache_file_is_compiled_again(folder):
    builds = []
    assert doubled(builds=builds) == doubled(builds=builds) == 8 and len(builds) == 1
    (stored,) = folder.glob("*.xla")
    stored.write_bytes(b"damaged")
    assert doubled(builds=builds) == 8 and len(builds) == 2
    os.chmod(stored, 0o666)
    assert doubled(builds=builds) == 8 and len(builds) == 3


def test_a_single_kernel_program_runs_from_the_cache(folder, caplog):
    builds = []
    assert doubled(True, builds) == doubled(True, builds) == 8
    assert len(builds) == 1 and not caplog.records


def test_a_failed_single_kernel_build_is_said_once_and_replaced(folder, monkeypatch, caplog):
    monkeypatch.setenv("SCZBAYES_CACHE", "")
    monkeypatch.setattr(cache, "single_kernel_build", lambda *_: 1 / 0)
    cache._report_slow_build.cache_clear()
    assert doubled(True) == doubled(True) == 8
    assert caplog.text.count("single kernel") == 1


def test_jaxs_own_cache_does_not_spoil_ours(tmp_path):
    """What JAX loads from its cache cannot be stored again, so ours is emptied after the first run."""
    script = """
import jax.numpy as jnp, numpy as np
from sczbayes.compiling.cache import Traced

traced = Traced(lambda _, x: jnp.exp(jnp.outer(x, x) @ x).sum(), None, np.zeros(3))
for fast in (False, True):
    value = traced.program(f"sum{fast}", lambda f, x: f(([], None), x), fast)(np.ones(3))
    assert abs(value - 3 * np.exp(3)) < 1e-9
"""
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in ("first", "emptied", "emptied"):
        subprocess.run(
            [sys.executable, "-c", script],
            check=True,
            env=environment | {"SCZBAYES_CACHE": str(tmp_path / ours)},
        )
    assert any((tmp_path / "jax").iterdir())


def test_the_digest_follows_operations_and_numbers_but_not_arrays():
    def digest(function):
        return cache.Traced(lambda _, x: function(x), None, np.zeros(2)).digest

    first, second = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    assert digest(lambda x: x * first) == digest(lambda x: x * second)
    assert len({digest(f) for f in (lambda x: 2 * x, lambda x: 2.000001 * x, lambda x: 2 + x)}) == 3


def with_slope(slope):
    function = jax.custom_jvp(lambda x: 2 * x)
    function.defjvps(lambda change, *_: slope * change)
    return function


@pytest.mark.parametrize(
    "holding",
    [
        lambda table: jax.jit(lambda x: x * table),
        lambda table: jax.jit(lambda x: lax.cond(x[0] > 0, jax.jit(lambda y: y * table), abs, x)),
        lambda table: jax.checkpoint(lambda x: lax.fori_loop(0, 2, jax.jit(lambda _, y: y * table), x)),
        lambda table: lambda x: jax.jit(lambda: table)() * x,
        with_slope,
        lambda table: lambda x: 2 * (lax.stop_gradient(x) if table[150] else x),
    ],
)
def test_nothing_hides_from_the_digest_in_an_inner_function_or_a_gradient(holding):
    def identity(entry):
        function = holding(np.where(np.arange(300) == 150, entry, 1.0))
        traced = cache.Traced(lambda _, x: function(x), None, np.zeros(300))
        return traced.digest, *(array.tobytes() for array in traced.captured)

    assert identity(0.0) == identity(0.0) != identity(1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data())
def test_a_tiled_product_is_jaxs_product(data):
    summed, batch, left_own, right_own = (
        data.draw(st.lists(st.sampled_from(pair), unique=True)) for pair in ("ab", "cd", "ef", "gh")
    )
    names = [data.draw(st.permutations(summed + batch + own)) for own in (left_own, right_own)]
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-9, 9, [2 + ord(name) % 2 for name in side], np.int32) for side in names)
    axes = tuple(tuple([side.index(name) for name in kind] for side in names) for kind in (summed, batch))
    np.testing.assert_array_equal(
        tiled_product(left, right, axes, np.int32), lax.dot_general(left, right, axes), strict=True
    )


def test_large_products_are_cut_into_tiles():
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-9, 9, shape).astype(np.float32) for shape in ((2, 70, 300), (2, 300, 40)))
    tiled = jax.jit(with_tiled_products(jax.jit(operator.matmul)))
    assert tiled.lower(left, right).as_text().count("stablehlo.dot_general") > 1
    np.testing.assert_array_equal(tiled(left, right), left @ right)


@pytest.mark.parametrize(
    ("function", "n_barriers"),
    [
        (lambda x: jnp.exp(x).sum(), 0),
        (lambda x: (x + 1)[:2, None] * jnp.ones(3), 0),
        (lambda x: jnp.exp(x)[:, None] * jnp.ones(30), 1),
        (lambda x: (lambda y: (y.sum(), y.max()))(jnp.log(x**2)), 1),
    ],
)
def test_only_costly_values_that_are_read_again_get_a_barrier(function, n_barriers):
    x = np.array([-2.0, 0.0, 1e-300, 3.0, np.inf, np.nan])
    with jax.enable_x64(True):
        assert str(jax.make_jaxpr(with_barriers(function))(x)).count(" div ") == n_barriers
        np.testing.assert_array_equal(with_barriers(function)(x), function(jnp.asarray(x)))
