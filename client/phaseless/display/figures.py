"""What the plots share. Matplotlib is imported only when one is made."""

import sys
from typing import TYPE_CHECKING, Any

from phaseless.extras import optional_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(title: str | None, width_ratios: list[float]) -> tuple["Figure", list[Any]]:
    """A figure with its panels side by side."""
    pyplot = optional_module("matplotlib.pyplot", "Plotting", "plot")
    width = 5.5 + 4.0 * (len(width_ratios) - 1)
    made, axes = pyplot.subplots(
        1,
        len(width_ratios),
        figsize=(width, 3.8),
        width_ratios=width_ratios,
        squeeze=False,
        layout="constrained",
    )
    # A notebook shows both the value of a cell and every open figure, which would be this one twice.
    if "matplotlib_inline" in sys.modules and "inline" in pyplot.get_backend():
        pyplot.close(made)
    if title:
        made.suptitle(title, parse_math=False)
    for panel in axes[0]:
        panel.ticklabel_format(useOffset=False)
        panel.spines[["top", "right"]].set_visible(False)
    return made, list(axes[0])
