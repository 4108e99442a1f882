"""The `estimated_params` blocks, and the priors that they state."""

import math
from collections.abc import Sequence
from dataclasses import replace

import lark

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.parse.expressions import Expression, Symbol
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Notes, excerpt
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.translate.script.shocks import subject
from dsgejax.dynare.translate.script.state import Estimate, Key, State
from dsgejax.dynare.translate.script.workspace import Workspace
from dsgejax.model import Beta, Flat, Gamma, InverseGamma, InverseGamma2, Normal, Prior, Uniform, Weibull

_SHIFTED = {
    "gamma_pdf": Gamma,
    "inv_gamma_pdf": InverseGamma,
    "inv_gamma1_pdf": InverseGamma,
    "inv_gamma2_pdf": InverseGamma2,
    "weibull_pdf": Weibull,
}
_SHAPES = ("normal_pdf", "beta_pdf", "uniform_pdf", *_SHIFTED)
FORMS = {
    "estimated_params": "`NAME [, INITIAL [, LOWER, UPPER]] [, SHAPE, MEAN, STD [, THIRD [, FOURTH]]]`",
    "estimated_params_init": "`NAME, INITIAL`",
    "estimated_params_bounds": "`NAME, LOWER, UPPER`",
    "estimated_params_remove": "`NAME`",
}


def read_estimates(block: Command, space: Workspace) -> None:
    """Take any of the `estimated_params` blocks."""
    state, listed = space.state, dict[Key, Estimate]()
    state.use_calibration |= "use_calibration" in block.options
    for entry in block.entries:
        head, *fields = parse(entry, "estimated_entry").children
        key = _key(head, entry, state)
        if block.keyword != "estimated_params":
            _amend(block.keyword, key, _numbers(fields, entry, space), entry, state)
        elif key in listed:
            raise entry.place.error(f"this block lists {listing(key)} twice. Remove one entry.")
        else:
            listed[key] = _estimate(fields, entry, space)
    # Only Dynare 5, where a block replaces the one before it, lets a file list a parameter again.
    if "overwrite" in block.options or listed.keys() & state.estimates.keys():
        state.estimates = {}
    if listed and state.estimates:
        message = "this block adds to the one before it, as in Dynare 6. In Dynare 5 it replaces it."
        state.file.notes.add(block.place, message)
    state.estimates |= listed


def _amend(keyword: str, key: Key, numbers: list[float], entry: Statement, state: State) -> None:
    match keyword, numbers:
        case _ if key not in state.estimates:
            message = f"{excerpt(entry.text)} has no effect, since no `estimated_params` above lists it."
            state.file.notes.add(entry.place, message)
        case "estimated_params_init", [initial]:
            state.estimates[key] = replace(state.estimates[key], initial=initial)
        case "estimated_params_bounds", [lower, upper]:
            state.estimates[key] = replace(state.estimates[key], lower=lower, upper=upper)
        case "estimated_params_remove", []:
            del state.estimates[key]
        case _:
            raise entry.place.error(f"an entry of `{keyword}` has the form {FORMS[keyword]}.")


def _key(head: lark.Tree, entry: Statement, state: State) -> Key:
    names = list(map(str, head.children))
    if head.data != "parameter":
        return subject(state.file, entry, *names)
    if names[0].lower() == "dsge_prior_weight":
        raise entry.place.error("DSGE-VAR estimation is not supported. Remove this entry.")
    return (state.file.require(names[0], entry, "parameters"),)


def _numbers(fields: Sequence[Expression | None], entry: Statement, space: Workspace) -> list[float]:
    return [math.nan if part is None else (*space.numbers(part, entry), math.nan)[0] for part in fields]


def _estimate(fields: Sequence[Expression | None], entry: Statement, space: Workspace) -> Estimate:
    words = [part.name.lower() if isinstance(part, Symbol) else "" for part in fields]
    at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
    shape = "".join(words[at : at + 1])
    if shape and shape not in _SHAPES:
        raise entry.place.error(f"there is no prior shape '{shape}'. {suggestion(shape, _SHAPES)}")
    before, after = (_numbers(part, entry, space) for part in (fields[:at], fields[at + 1 :]))
    if at not in (0, 1, 3) or (shape and not 2 <= len(after) <= 5):
        raise entry.place.error(f"an entry of `estimated_params` has the form {FORMS['estimated_params']}.")
    initial, lower, upper = (*before, math.nan, math.nan, math.nan)[:3]
    return Estimate(entry.place, initial, lower, upper, shape, *after[:4])


def prior_of(entry: Estimate, name: str, natural: tuple[float, float], notes: Notes) -> Prior:
    """An entry's prior. `natural` bounds a correlation, or a standard error without a prior."""
    lower, upper = _filled(entry.lower, -math.inf), _filled(entry.upper, math.inf)
    if not entry.shape or math.isfinite(natural[1]):
        lower, upper = max(lower, natural[0]), min(upper, natural[1])
    try:
        if entry.shape in _SHIFTED:
            shift = _filled(entry.third, 0.0)
            if shift and entry.shape == "weibull_pdf":
                message = "a shifted Weibull prior has the mean that is stated. Dynare 5 misplaces it."
                notes.add(entry.place, message)
            if shift and entry.shape.startswith("inv_gamma"):
                message = (
                    "a shifted inverse gamma has the mean that is stated. Dynare 5 adds the shift to it."
                )
                notes.add(entry.place, message)
            return _SHIFTED[entry.shape](entry.mean, entry.std, lower=lower, upper=upper, shift=shift)
        if entry.shape == "beta_pdf":
            support = (_filled(entry.third, 0.0), _filled(entry.fourth, 1.0))
            return Beta(entry.mean, entry.std, lower=lower, upper=upper, support=support)
        if entry.shape == "normal_pdf":
            if math.isfinite(entry.third) or math.isfinite(entry.fourth):
                message = "as in Dynare 5, a normal prior ignores these last fields. To cut it, give bounds."
                notes.add(entry.place, message)
            return Normal(entry.mean, entry.std, lower=lower, upper=upper)
        if entry.shape == "uniform_pdf":
            return _uniform(entry, lower, upper)
        return Flat(lower=lower, upper=upper)
    except ModelError as error:
        raise entry.place.error(f"in the prior of '{name}': {error}") from None


def _uniform(entry: Estimate, lower: float, upper: float) -> Prior:
    if math.isnan(entry.third + entry.fourth):
        start, end = entry.mean - math.sqrt(3) * entry.std, entry.mean + math.sqrt(3) * entry.std
    elif math.isnan(entry.mean) and math.isnan(entry.std):
        start, end = entry.third, entry.fourth
    else:
        raise ModelError("give a uniform prior a mean and a standard deviation, or its ends, but not both.")
    whole = Uniform(start, end)
    if lower <= start and end <= upper:
        return whole
    # Bounds do not rescale a prior, and only the flat member of the beta family can be cut that way.
    return Beta(whole.mean, whole.std, lower=lower, upper=upper, support=(start, end))


def _filled(value: float, default: float) -> float:
    return default if math.isnan(value) else value


def start_of(entry: Estimate, prior: Prior, calibrated: float, use_calibration: bool) -> float:
    """Where estimation starts: the initial value, the calibration if asked for, or the prior's mean."""
    lower, upper = prior.bounds
    usable = calibrated if lower < calibrated < upper or not entry.shape else math.nan
    mean = getattr(prior, "mean", math.nan)
    choices = (entry.initial, usable if use_calibration else math.nan, mean, calibrated)
    return next(filter(math.isfinite, choices), math.nan)
