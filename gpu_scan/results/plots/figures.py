"""Make figures that show in a notebook or a window, and save on a machine with no screen."""

from typing import Any

# Users' labels must never be read as TeX.
LITERAL = {"parse_math": False, "usetex": False}
PALETTE = ("#009E73", "#E69F00", "#000000", "#CC79A7", "#56B4E9", "#D55E00", "#0072B2")


def new_figure(width: float, height: float) -> Any:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def finished(figure: Any) -> Any:
    """A notebook draws the figure that a cell returns, so pyplot must not draw it again."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def letter(axes: Any, place: int) -> None:
    """Letter a panel above its title, which may be wider than the panel."""
    name, style = chr(ord("A") + place), {"fontweight": "bold", "fontsize": 11}
    if not axes.get_title():
        axes.set_title(name, loc="left", **style)
        return
    above_the_title = {"xycoords": ("axes fraction", axes.title), "textcoords": "offset points"}
    axes.annotate(name, (0, 1), (0, 5), **above_the_title, **style)
