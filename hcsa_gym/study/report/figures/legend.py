"""A legend for a user's own Axes, which may be far smaller than ours."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubplotParams
from matplotlib.legend import Legend

_MOST_COVERED = 0.15  # of a panel's area
_MOST_WIDTH = 0.4  # of the figure's
_COMPACT: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0.3}


def fitted_legend(panels: Sequence[Axes], handles: list[Any], names: list[str], title: str | None) -> Legend:
    """Inside the first panel where it is small, and otherwise beside the panels, if that space is ours."""
    first, figure = panels[0], panels[0].get_figure(root=True)
    assert figure is not None
    small: dict[str, Any] = _COMPACT | {"fontsize": "x-small", "title_fontsize": "x-small"}
    for style in (dict[str, Any](), _COMPACT | {"fontsize": "small", "title_fontsize": "small"}, small):
        legend = first.legend(handles, names, title=title, **style)
        box = legend.get_window_extent()
        if box.width * box.height <= _MOST_COVERED * first.bbox.width * first.bbox.height:
            break
    else:
        fits_beside = box.width < _MOST_WIDTH * figure.bbox.width and box.height < figure.bbox.height
        if fits_beside and len(panels) == len(figure.axes) and _can_make_room(figure):
            legend.remove()
            last = max(panels, key=lambda axes: (round(axes.bbox.x1), axes.bbox.y1))
            beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
            return last.legend(handles, names, title=title, **beside, **small)
    legend.set_in_layout(False)  # a large one would otherwise squeeze the panels flat
    return legend


def _can_make_room(figure: Any) -> bool:
    """Turns automatic layout on, unless the user has placed the panels by hand."""
    is_untouched = vars(figure.subplotpars) == vars(SubplotParams())
    if (
        figure.get_layout_engine() is None
        and is_untouched
        and all(axes.get_subplotspec() for axes in figure.axes)
    ):
        figure.set_layout_engine("tight")
    return figure.get_layout_engine() is not None
