from .runner import run as run
from .steps import Step as Step
from .steps import Steps as Steps
