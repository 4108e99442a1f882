"""Compiles programs for an NVIDIA H100 without one, by XLA's GPU compiler, and counts what they would run.

A task is a program's name, and its values are those of `h100.COUNTS`. The release runs this file too.
"""

import re
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from jax.experimental import topologies  # not a stable API, and so kept out of the package
from jaxtyping import Array

import dsgejax as dj
from benchmark.protocol import Task, serve

# The data sheet of the H100 SXM, as XLA's GpuTargetConfigProto.
_TARGET = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 85000000000 memory_bandwidth: 3350000000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""
# jaxlib runs these on one matrix of a batch at a time, at least beyond a size.
_UNBATCHED = re.compile(r'custom_call_target="cu\w+_(gesvd\w*|orgqr|ormqr|syrk|sytrd|geev)_ffi"')

_DIFFUSE = Path(__file__).parents[2] / "tests/reference/diffuse"

Scalar = Callable[[dict[str, Array]], Array]


def scalar_of(name: str) -> tuple[dj.Model, Scalar]:
    """A model, and one number that a method computes from its parameters."""
    if name == "diffuse":
        model = dj.load_model(_DIFFUSE / "trend.mod")
        y = np.array(dj.load_data(_DIFFUSE / "gaps.csv", model))
        return model, lambda p: dj.log_likelihood(model, y, p)
    if name in ("likelihood", "gaps"):
        model = dj.load_model("sw07")
        y = np.array(dj.load_data("us_sw07", model))
        if name == "gaps":
            y[:40, 3] = y[-1, :3] = np.nan
        return model, lambda p: dj.log_likelihood(model, y, p, presample=model.sample.presample)
    if name == "episodes":
        model = dj.load_model("sw07_2022")
        data = dj.load_data(None, model)
        return model, lambda p: dj.log_likelihood(model, data, p, presample=model.sample.presample)
    if name == "volatility":
        return _with_latent_scales()
    if name in ("order2", "order3", "foresight"):
        model = dj.load_model("gk")
        if name == "foresight":
            return model, lambda p: dj.perfect_foresight(model, 200, p, shocks={"e_xi": [-0.5]})["Y"].sum()
        return model, lambda p: dj.moments(dj.solve(model, p, order=int(name[-1]))).std["Y"]
    if name in ("commitment", "discretion"):
        planner, sign = (dj.ramsey, -1) if name == "commitment" else (dj.discretion, 1)
        base = dj.load_model("nk3")
        model = planner(
            base,
            lambda _, now, p: sign * (now.infl**2 + now.x**2 / 4),
            without="policy rule",
            discount="beta",
        )
        return model, lambda p: dj.moments(dj.solve(model, p)).std["infl"]
    model = dj.load_model("nk_zlb")
    if name == "piecewise":
        return model, lambda p: dj.simulate(dj.solve(model, p, piecewise=True), 200)["y"].sum()
    if name == "welfare":
        return (
            model,
            lambda p: dj.welfare(dj.solve(model, p, order=2), lambda _, now, p: -1 / now.c, 0.99).conditional,
        )
    y = np.array(dj.load_data("us_sw07", model))
    options = {
        "inversion": {"order": 2},
        "piecewise_inversion": {"piecewise": True},
        "particle": {"order": 2, "filter": "particle"},
    }
    return model, lambda p: dj.log_likelihood(model, y, p, **options[name])


def _with_latent_scales() -> tuple[dj.Model, Scalar]:
    """A model with both laws of volatility, and the likelihood that a sampler sees, which is not public."""
    from dsgejax.filtering import likelihood_of
    from dsgejax.model import parameter_vector

    laws = {"e_g": dj.StudentT(4), "e_r": dj.StochasticVolatility(0.9, 0.2)}
    model = dj.load_model("nk3").replace(volatility=laws)
    likelihood = likelihood_of(model, dj.load_data("us_sw07_2022", model), sampled=True)
    latents = np.linspace(-1, 1, likelihood.latents)
    return model, lambda p: likelihood.given_latents(parameter_vector(model, p), latents * p["kappa"])


def counts(program: str, draws: int) -> list[float]:
    """Compile a program for a batch of draws."""
    name, gradient = program.removesuffix("+gradient"), program.endswith("+gradient")
    model, scalar = scalar_of(name)
    names = list(model.priors or model.parameters)

    def function(x: Array) -> Array:
        return scalar(dict(zip(names, x, strict=True)))

    topology = topologies.get_topology_desc("h100", "cuda", topology="1x1x1", target_config=_TARGET)
    batch = jax.ShapeDtypeStruct(
        (draws, len(names)), float, sharding=jax.sharding.SingleDeviceSharding(topology.devices[0])
    )
    lowered = jax.jit(jax.vmap(jax.value_and_grad(function) if gradient else function)).lower(batch)
    began = time.process_time()
    compiled = lowered.compile()
    seconds, text = time.process_time() - began, compiled.as_text()
    loops = re.findall(r" while\(.*", text)
    asking = sum("known_trip_count" not in loop for loop in loops)
    memory = compiled.memory_analysis().temp_size_in_bytes / draws / 1e3
    return [
        _kernels(text),
        launches(text),
        asking,
        text.count(" conditional("),
        len(_UNBATCHED.findall(text)),
        memory,
        seconds,
    ]


def launches(text: str) -> int:
    """The kernels of a run in which each loop that asks the host runs once, and no branch is taken."""
    bodies = {
        found[2]: found[0] for found in re.finditer(r"^(ENTRY )?%(\S+) .*?^}", text, re.MULTILINE | re.DOTALL)
    }

    def within(name: str) -> int:
        total = _kernels(bodies[name])
        for loop in re.findall(r" while\(.*", bodies[name]):
            trips = re.search(r'known_trip_count":\{"n":"(\d+)', loop)
            total += (int(trips[1]) if trips else 1) * within(re.findall(r"body=%([\w.-]+)", loop)[0])
        return total

    return within(re.findall(r"^ENTRY %(\S+)", text, re.MULTILINE)[0])


def _kernels(text: str) -> int:
    return text.count(" fusion(") + text.count("custom_call_target=")


if __name__ == "__main__":
    if not (Path(dj.__file__).parent / "linalg" / "platforms.py").exists():
        jax.default_backend = lambda: "gpu"  # the release chose its code by this
    serve(lambda program: Task(lambda _: np.nan, lambda draws: counts(program, draws)))
