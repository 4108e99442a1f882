"""The figures' common style: panels that are labelled and stay legible in grey. It knows no economics.

Importing this package imports matplotlib, so results import it inside their `plot` methods.
"""

from dsgejax.core.charts.bars import marks_by_row, ranked_bars, share_bars, stacked_panels
from dsgejax.core.charts.lines import coordinates, fan_panels, finish_panel, line_panels, response_grid
from dsgejax.core.charts.panels import BAND, fill_style, line_style, panel_grid, plain, shared_legend
