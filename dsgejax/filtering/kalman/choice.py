"""The choice among the forms of the Kalman filter."""

from dsgejax.filtering.kalman.blocks.likelihood import Blocks, SettledBlocks
from dsgejax.filtering.kalman.chandrasekhar import Chandrasekhar
from dsgejax.filtering.kalman.constant_gain import ConstantGain
from dsgejax.filtering.kalman.form import Conditions, Form
from dsgejax.filtering.kalman.plain import Plain
from dsgejax.filtering.kalman.stretches import Stretches

# Where several apply, the earlier one is the faster.
FORMS = (Chandrasekhar(), SettledBlocks(), ConstantGain(), Blocks(), Stretches(), Plain())


def fastest_form(conditions: Conditions) -> Form:
    """Return the first form that applies. The plain filter always does."""
    return next(form for form in FORMS if form.applies(conditions))
