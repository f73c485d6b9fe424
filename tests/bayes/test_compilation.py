import operator
import os
import subprocess
import sys

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from sczbayes.bayes.sampling import compiled
from sczbayes.bayes.sampling.products import summed_product


def test_a_damaged_or_foreign_cache_file_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SCZBAYES_CACHE", str(tmp_path))
    traces = []

    def double(_, x):
        traces.append(1)
        return 2 * x

    def traces_after_a_restart():
        monkeypatch.setattr(compiled, "_LOADED", {})
        assert compiled.program(double, None, np.int32(1))(np.int32(4)) == 8
        return len(traces)

    assert [traces_after_a_restart(), traces_after_a_restart()] == [1, 1]
    (stored,) = tmp_path.glob("*.xla")
    stored.write_bytes(b"damaged")
    assert traces_after_a_restart() == 2
    os.chmod(stored, 0o666)
    assert traces_after_a_restart() == 3


def test_a_single_kernel_program_runs_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SCZBAYES_CACHE", str(tmp_path))
    for _ in range(2):
        monkeypatch.setattr(compiled, "_LOADED", {})
        assert compiled.program(operator.mul, 3, np.int32(1), one_kernel=True)(np.int32(4)) == 12
        assert len(list(tmp_path.glob("*.xla"))) == 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data())
def test_a_summed_product_is_jaxs_product(data):
    summed, batch, left_own, right_own = (
        data.draw(st.lists(st.sampled_from(pair), unique=True)) for pair in ("ab", "cd", "ef", "gh")
    )
    names = [data.draw(st.permutations(summed + batch + own)) for own in (left_own, right_own)]
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-9, 9, [2 + ord(name) % 2 for name in side], np.int32) for side in names)
    axes = tuple(tuple([side.index(name) for name in kind] for side in names) for kind in (summed, batch))
    np.testing.assert_array_equal(
        summed_product(left, right, axes, np.int32), lax.dot_general(left, right, axes), strict=True
    )


def test_only_products_that_give_a_vector_are_left_to_xla():
    script = """
import jax, numpy as np
from sczbayes.bayes.sampling.products import spell_out_matrix_products

spell_out_matrix_products()
a, v = np.arange(6.0).reshape(2, 3), np.array([1.0, -2, 3])
product = jax.jit(lambda a, v: (a.T @ a) @ v)
assert product.lower(a, v).as_text().count("stablehlo.dot_general") == 1
np.testing.assert_array_equal(product(a, v), a.T @ a @ v)
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"JAX_PLATFORMS": "cpu"})
