"""The `estimated_params` blocks, and the priors that they state."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.dynare.calibration import Calibration
from dsgejax.dynare.expressions import Symbol
from dsgejax.dynare.scanner import Statement
from dsgejax.dynare.shocks import subject
from dsgejax.dynare.source import Notes, Place, excerpt
from dsgejax.dynare.syntax import options, parse
from dsgejax.model import Beta, Flat, Gamma, InverseGamma, InverseGamma2, Normal, Prior, Uniform, Weibull

_SHIFTED = {
    "gamma_pdf": Gamma,
    "inv_gamma_pdf": InverseGamma,
    "inv_gamma1_pdf": InverseGamma,
    "inv_gamma2_pdf": InverseGamma2,
    "weibull_pdf": Weibull,
}
_SHAPES = ("normal_pdf", "beta_pdf", "uniform_pdf", *_SHIFTED)
_FORMS = {
    "estimated_params": "`NAME [, INITIAL [, LOWER, UPPER]] [, SHAPE, MEAN, STD [, THIRD [, FOURTH]]]`",
    "estimated_params_init": "`NAME, INITIAL`",
    "estimated_params_bounds": "`NAME, LOWER, UPPER`",
    "estimated_params_remove": "`NAME`",
}

# A parameter's name, a shock's or an observable's for its standard error, or two for their correlation.
Key = tuple[str, ...]


@dataclass(frozen=True)
class Estimate:
    """A line of `estimated_params`. NaN is an empty field."""

    place: Place
    initial: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    shape: str = ""
    mean: float = math.nan
    std: float = math.nan
    third: float = math.nan
    fourth: float = math.nan


@dataclass
class Estimates:
    """What is estimated, in the file's order."""

    entries: dict[Key, Estimate] = field(default_factory=dict)
    use_calibration: bool = False

    def read(self, block: Statement, calibration: Calibration) -> None:
        """Take any of the `estimated_params` blocks."""
        settings = options(parse(block, "command").children[1])
        self.use_calibration |= "use_calibration" in settings
        if "overwrite" in settings:
            self.entries.clear()
        if block.keyword == "estimated_params" and self.entries:
            message = "this block adds to the one before it, as in Dynare 6. In Dynare 5 it replaces it."
            calibration.file.notes.add(block.place, message)
        listed = set[Key]()
        for entry in block.entries:
            head, *fields = parse(entry, "estimated_entry").children
            key = _key(head, entry, calibration)
            if block.keyword == "estimated_params":
                if key in listed:
                    raise entry.place.error(f"this block lists {listing(key)} twice. Remove one entry.")
                listed.add(key)
                self.entries[key] = _estimate(fields, entry, calibration)
            else:
                self._amend(block.keyword, key, _numbers(fields, entry, calibration), entry, calibration)

    def _amend(self, keyword: str, key: Key, numbers: list[float], entry: Statement, at: Calibration) -> None:
        match keyword, numbers:
            case _ if key not in self.entries:
                message = f"{excerpt(entry.text)} has no effect, since no `estimated_params` above lists it."
                at.file.notes.add(entry.place, message)
            case "estimated_params_init", [initial]:
                self.entries[key] = replace(self.entries[key], initial=initial)
            case "estimated_params_bounds", [lower, upper]:
                self.entries[key] = replace(self.entries[key], lower=lower, upper=upper)
            case "estimated_params_remove", []:
                del self.entries[key]
            case _:
                raise entry.place.error(f"an entry of `{keyword}` has the form {_FORMS[keyword]}.")


def _key(head: Any, entry: Statement, calibration: Calibration) -> Key:
    if head.data != "parameter":
        return subject(calibration.file, entry, *head.children)
    if head.children[0].lower() == "dsge_prior_weight":
        raise entry.place.error("DSGE-VAR estimation is not supported. Remove this entry.")
    return (calibration.file.require(head.children[0], entry, "parameters"),)


def _numbers(fields: list[Any], entry: Statement, calibration: Calibration) -> list[float]:
    values = [None if part is None else calibration.compute(part, entry) for part in fields]
    for value in values:
        if value and value.problem:
            value.finite(f"a number in {excerpt(entry.text)}", "Write the number itself.")
    return [value.number if value else math.nan for value in values]


def _estimate(fields: list[Any], entry: Statement, calibration: Calibration) -> Estimate:
    words = [part.name.lower() if isinstance(part, Symbol) else "" for part in fields]
    at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
    shape = "".join(words[at : at + 1])
    if shape and shape not in _SHAPES:
        raise entry.place.error(f"there is no prior shape '{shape}'. {suggestion(shape, _SHAPES)}")
    before, after = (_numbers(part, entry, calibration) for part in (fields[:at], fields[at + 1 :]))
    if at not in (0, 1, 3) or (shape and not 2 <= len(after) <= 5):
        raise entry.place.error(f"an entry of `estimated_params` has the form {_FORMS['estimated_params']}.")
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
