"""Matrix equations and their derivatives. This package knows no economics."""

from dsgejax.linalg.control import guarded, ignoring_nan_cotangents, where_needed
from dsgejax.linalg.deadlock import without_deadlock
from dsgejax.linalg.dense import (
    diagonal,
    group_sums,
    invert,
    largest,
    reversible,
    rows_at,
    solve_linear,
    squared_norm,
    symmetric,
    whiten,
)
from dsgejax.linalg.layout import Layout
from dsgejax.linalg.platforms import by_platform
from dsgejax.linalg.quadratic import STABLE_RADIUS, Determinacy, solve_quadratic
from dsgejax.linalg.roots import find_root, follow_root, implicit_root
from dsgejax.linalg.stein import solve_lyapunov, solve_stein
from dsgejax.linalg.unit_roots import UNIT_ROOT_MARGIN, has_unit_root, unit_root_projector
