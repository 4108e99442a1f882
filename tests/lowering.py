"""Whether a program would run on a GPU alone. JAX can lower for CUDA on a machine that has no card."""

import re
from contextlib import contextmanager

import jax
from jax.interpreters import mlir

from dsgejax.linalg.platforms import by_platform_p, lowering_of

# Markers that the compiler consumes, and the routines of CUDA's own libraries.
ON_DEVICE = re.compile(
    r"Sharding|SPMD\w+|xla\.sdy\.\w+|annotate_device_placement|cu(solver|blas|sparse)?_\w+"
)
# JAX has CUDA rules for these, which copy the matrix to the host and call LAPACK there.
THROUGH_HOST = re.compile(r"\w*hybrid\w*")
# jaxlib runs these on one matrix of a batch at a time, always or beyond a size of 32.
ONE_AT_A_TIME = re.compile(r"cu\w+_(gesvd\w*|syrk|sytrd|geev)_ffi")


def host_calls(traced):
    """What keeps a traced program (`jax.jit(f).trace(...)`) from running on a GPU alone."""
    try:
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    except (NotImplementedError, ValueError) as error:
        return [f"cannot be lowered: {error}"]
    targets = set(re.findall(r'custom_call @"?([\w.$]+)', text))
    found = [name for name in targets if THROUGH_HOST.fullmatch(name) or not ON_DEVICE.fullmatch(name)]
    found += filter(ONE_AT_A_TIME.fullmatch, targets)
    return sorted(found + re.findall(r"stablehlo\.(?:send|recv|infeed|outfeed)\b", text))


@contextmanager
def as_on_a_gpu():
    """A function that is first jitted in this block runs a GPU's code, on the CPU."""
    mlir.register_lowering(by_platform_p, lowering_of("other"), platform="cpu")
    try:
        yield
    finally:
        mlir.register_lowering(by_platform_p, lowering_of("cpu"), platform="cpu")


def assert_runs_on_cuda(function, *arguments):
    """`function(*arguments)` lowers for CUDA without a host callback or a CPU-only routine."""
    found = host_calls(jax.jit(function).trace(*arguments))
    assert not found, f"these do not run on a GPU: {found}"
