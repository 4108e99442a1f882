"""Choosing parameters so that a model's results match targets, or minimize an objective."""

from dsgejax.calibration.matching import calibrate
from dsgejax.calibration.optimum import Optimum, optimize
from dsgejax.calibration.result import Calibration
