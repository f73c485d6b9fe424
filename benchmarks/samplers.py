"""Our NUTS against three others: `python benchmarks/samplers.py`, after `pip install blackjax nutpie`.

All sample the same whitened density on one core, with a unit mass matrix and a step size that each adapts
for itself. Compilation and warm-up are left out. The last column times NumPyro's `MCMC` as docs/terms.md
runs it, with its compilation, against a cached `fit`. Times are CPU seconds.
"""

import time
from functools import partial

import blackjax
import jax
import numpy as np
import numpyro
import nutpie
from numpyro.infer import MCMC, NUTS, init_to_value
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits
from timing import MOCKS, SKIES

import sczbayes
from sczbayes.compiling.building import plain_build
from sczbayes.fitting.public_model import WhitenedModel
from sczbayes.sampling import numpyro_nuts, nuts
from sczbayes.sampling.convergence import Mixing
from sczbayes.sampling.kernels import CHUNK, Window, whitened_potential

WARM_UP, DRAWS, ACCEPT = 100, 8000, 0.75
CASES = {
    "baseline": (MOCKS / "baseline" / "survey.toml", "paper"),
    "lrg": (SKIES / "lrg" / "01" / "with_slopes.toml", "default"),
}
Timed = tuple[np.ndarray, float]  # whitened draws (draw, size), and their seconds


def in_our_loop(transition: nuts.Transition, model: WhitenedModel) -> Timed:
    advance = model._target.sampler(transition, model._whitening)
    x, step, kept = model.start["whitened"], model.step_size, []
    for done in range(-WARM_UP, DRAWS, CHUNK):
        if done == 0:
            start, step = time.process_time(), np.exp(np.log(kept[-1].step_size).mean())
        window = Window(CHUNK, step, 0.2 * (done < 0), ACCEPT, nuts.MAX_TREE_DEPTH)
        kept.append(advance(x, np.array([len(kept)]), window))
        x, step = kept[-1].whitened[-1], kept[-1].step_size[-1]
    return np.concatenate([draws.whitened for draws in kept])[WARM_UP:], time.process_time() - start


def with_blackjax(model: WhitenedModel) -> Timed:
    kernel, unit = blackjax.nuts.build_kernel(), np.ones(len(model.start["whitened"]))

    def chain(x: jax.Array, keys: jax.Array, step: float, gain: float) -> tuple[jax.Array, jax.Array]:
        def draw(carry: tuple, key: jax.Array) -> tuple:
            state, info = kernel(key, carry[0], model.log_density, carry[1], unit)
            return (state, carry[1] * jax.numpy.exp(gain * (info.acceptance_rate - ACCEPT))), (
                state.position,
                carry[1],
            )

        return jax.lax.scan(draw, (blackjax.nuts.init(x, model.log_density), step), keys)[1]

    keys = jax.random.split(jax.random.key(0), (1 + DRAWS // WARM_UP, WARM_UP))
    run = plain_build(chain, first := (model.start["whitened"], keys[0], model.step_size, 0.2))
    warm, steps = map(np.asarray, run(*first))
    step, kept, start = float(np.exp(np.log(steps[WARM_UP // 2 :]).mean())), [warm], time.process_time()
    for some in keys[1:]:
        kept.append(np.asarray(run(kept[-1][-1], some, step, 0.0)[0]))
    return np.concatenate(kept[1:]), time.process_time() - start


def with_nutpie(model: WhitenedModel) -> Timed:
    """It calls the gradient from outside JAX, so it can have the single-kernel build too."""
    target, x, times = model._target, model.start["whitened"], []

    def kernel(traced, constants, whitening, x):
        return whitened_potential(traced, constants, whitening, x)

    leaves, tree = jax.tree.flatten((target.constants, model._whitening))
    program = target.traced.program("fused gradient", kernel, single_kernel=True)
    program(*jax.tree.unflatten(tree, leaves), x)
    executable = program._loaded[0]

    def log_density(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, *_ = executable(*leaves, x)
        return -float(value), -np.asarray(gradient)

    def expand(x: np.ndarray) -> dict[str, np.ndarray]:
        times.append(time.process_time())
        return {"x": x.copy()}

    compiled = from_pyfunc(
        len(x),
        lambda: log_density,
        lambda *_: expand,
        [np.dtype(float)],
        [x.shape],
        ["x"],
        make_initial_point_fn=lambda _: x.copy(),
    )
    options = {"chains": 1, "cores": 1, "seed": 0, "progress_bar": False, "target_accept": ACCEPT}
    trace = nutpie.sample(compiled, draws=DRAWS, tune=10 * WARM_UP, **options)
    return trace.posterior["x"].values[0], times[-1] - times[-DRAWS]


def effective_rate(model: WhitenedModel, timed: Timed) -> float:
    """Effective draws of the worst mean redshift a second."""
    mean_z = model._target.points(model._metric.position(timed[0])).records["mean_z"]
    return Mixing.of(mean_z[None]).ess / timed[1]


def documented_example(survey: sczbayes.Survey, recipe: str) -> str:
    sczbayes.fit(survey, model=recipe, cores=1, draws=8)
    start = time.process_time()
    sczbayes.fit(survey, model=recipe, cores=1)
    ours, start = time.process_time() - start, time.process_time()
    model = sczbayes.numpyro_model(survey, model=recipe).whitened
    kernel = NUTS(
        model,
        init_strategy=init_to_value(values=model.start),
        step_size=model.step_size,
        adapt_mass_matrix=False,
    )
    mcmc = MCMC(kernel, num_warmup=100, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    mean_z = np.asarray(mcmc.get_samples()["mean_z"])
    seconds, mixing = time.process_time() - start, Mixing.of(mean_z.reshape(2, -1, mean_z.shape[1]))
    return f"{seconds:.0f} s against {ours:.1f} s, R-hat {mixing.r_hat:.3f}, ESS {mixing.ess:.0f}"


SAMPLERS = {
    "sczbayes": partial(in_our_loop, nuts.transition),
    "NumPyro": partial(in_our_loop, numpyro_nuts.transition),
    "BlackJAX": with_blackjax,
    "nutpie": with_nutpie,
}

if __name__ == "__main__":
    numpyro.enable_x64()
    print(f"| Survey | {' | '.join(SAMPLERS)} | MCMC against fit |")
    with threadpool_limits(1):
        for name, (path, recipe) in CASES.items():
            survey = sczbayes.load(path)
            whitened = sczbayes.numpyro_model(survey, model=recipe).whitened
            rates = " | ".join(f"{effective_rate(whitened, run(whitened)):.0f}" for run in SAMPLERS.values())
            print(f"| {name} | {rates} | {documented_example(survey, recipe)} |", flush=True)
