"""Long functions of scalars, with sparse Jacobians, in few operations. This package knows no economics."""

from dsgejax.derivatives.program import Program, dependence
