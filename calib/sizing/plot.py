"""The plot of cost against size."""

from collections.abc import Sequence

from matplotlib.ticker import StrMethodFormatter

from calib.publish.plots import style
from calib.sizing.economics import SizeOption
from calib.vocabulary.units import UnitSystem, published_as


def plot_costs(options: Sequence[SizeOption], system: UnitSystem) -> style.Plot:
    """Draw each size's pipe, pumping and total cost, with the best one marked."""
    name, factor = published_as("diameter_mm", system)
    best = next(option for option in options if option.best)
    # A size far too small costs so much to pump through that it would flatten the rest.
    top = 1.05 * min(max(option.present_cost for option in options), 3 * best.present_cost) or 1
    scale, words = (1e6, "millions") if top > 2e6 else (1e3, "thousands")
    unit = name.removeprefix("diameter_")
    axes = style.new_axes(
        f"The most economical size is {best.diameter_mm * factor:.4g} {unit}",
        f"Diameter ({unit})",
        f"Present cost ({words})",
    )
    sizes = [option.diameter_mm * factor for option in options]
    for label, field, colour, line in (
        ("Total", "present_cost", style.BLUE, "o-"),
        ("Pipe", "pipe_cost", style.GREEN, "s--"),
        ("Pumping", "pumping_cost", style.ORANGE, "^:"),
    ):
        costs = [getattr(option, field) / scale for option in options]
        axes.plot(sizes, costs, line, color=colour, label=label, markersize=4)
    ring = best.diameter_mm * factor, best.present_cost / scale
    axes.plot(*ring, "o", color=style.VERMILION, markersize=12, fillstyle="none")
    axes.set_ylim(0, top / scale)
    if len(sizes) <= 10:
        axes.set_xticks(sizes)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
    return style.finish(axes, "size", "The ring marks the size with the least present cost.")
