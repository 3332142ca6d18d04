"""Controls around a figure that is redrawn in place."""

import base64
import inspect
import io
import math
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from podkit.display import style
from podkit.display.progress import bars_in
from podkit.display.stage import DPI, Stage
from podkit.display.text import notice_html, significant, table_html, text_html
from podkit.errors import PodError, PodWarning

_AXES_PARAMETER = re.compile(r"ax(\d*|_\w+)")
# Kernels may run widget callbacks on a second thread, and matplotlib is not thread-safe.
_DRAWING = threading.RLock()


def explore(
    draw: Callable[..., Any],
    groups: dict[str, dict[str, Any]] | None = None,
    /,
    *,
    button: str | tuple[str, list[str]] | None = None,
    **controls: Any,
) -> ipywidgets.Widget:
    """Put controls around a figure, and redraw it in place whenever one moves.

    Parameters
    ----------
    draw : callable
        Called with each control's value by name. Each parameter named `ax`, `ax1`, `ax2`,
        `ax_roc` and so on receives an emptied panel of one lasting figure, which is the fast way.
        With no such parameter, `draw` makes its own figure and returns it or its axes. It may
        also return text, a table or a `PodCurve`, or a tuple of these, to show under the figure.
    groups : dict, optional
        For many controls: `{"Heading": {"name": control, ...}, ...}`, given by position. They
        stand under their headings beside the figure, with a button that resets them all.
    button : str or (str, list of str), optional
        For slow work: the label of a button. After the first picture, only a press redraws.
        With `("Refit", ["kernel", "runs"])` only the named controls wait for it. `draw` should
        then keep its slow part with `functools.cache`, so that the others redraw quickly.
    **controls
        `(low, high)`, `(low, high, step)` or `(low, high, step, start)` for a slider, a list or
        a dict for a menu, a bool for a checkbox, or any ipywidgets widget with a value.

    Returns
    -------
    Widget
        A `PodError` replaces the picture with its message, and a `PodWarning` shows under it.

    Examples
    --------
    >>> def draw(ax, width):
    ...     sizes = np.linspace(0, 4)
    ...     ax.plot(sizes, stats.norm.cdf(sizes, 2, width))
    >>> widget = pk.explore(draw, width=(0.1, 1, 0.1, 0.5))
    """
    headings = {}
    for heading, group in (groups or {}).items():
        if not isinstance(group, dict) or not group or controls.keys() & group.keys():
            raise PodError(f"The group {heading!r} must be a dict of controls with new names.")
        headings[next(iter(group))] = heading
        controls |= group
    label, waiting = button if isinstance(button, tuple) else (button, list(controls))
    if unknown := [name for name in waiting if name not in controls]:
        raise PodError(f"The button waits for {unknown}, but the controls are {list(controls)}.")
    widgets = {name: _control(name, given) for name, given in controls.items()}
    return Explorer(draw, widgets, headings, label, [] if label is None else waiting)


def slider_through(value: float, low: float, high: float) -> ipywidgets.FloatSlider:
    """Return a slider over about `low` to `high`, in round steps that include `value`."""
    low, high = min(low, value), max(high, value)
    step = 10.0 ** math.floor(math.log10((high - low or abs(value) or 1) / 50))
    return ipywidgets.FloatSlider(
        value=value,
        min=value - step * math.floor((value - low) / step),
        max=value + step * max(1, math.floor((high - value) / step)),
        step=step,
        readout_format=_readout_format(step),
    )


def _readout_format(step: float) -> str:
    """As many decimals as the step has."""
    return f".{len(np.format_float_positional(step, 6, fractional=False).partition('.')[2])}f"


def _control(name: str, given: Any) -> ipywidgets.Widget:
    if isinstance(given, ipywidgets.Widget):
        control = given
    elif isinstance(given, tuple) and len(given) == 4:
        control = ipywidgets.interactive.widget_from_abbrev(given[:3], default=given[3])
    else:
        control = ipywidgets.interactive.widget_from_abbrev(given)
    if not hasattr(control, "value"):
        raise PodError(
            f"Cannot make a control from {name}={given!r}. Give (low, high, step, start) for a "
            "slider, a list for a menu, a bool for a checkbox, or an ipywidgets widget."
        )
    if isinstance(control, ipywidgets.FloatSlider) and control is not given:
        control.readout_format = _readout_format(control.step)
    if hasattr(control, "description") and not control.description:
        control.description = name.replace("_", " ")
    if hasattr(getattr(control, "style", None), "description_width"):
        control.style.description_width = "initial"
    if hasattr(control, "layout") and control.layout.width is None:
        control.layout.width = "340px"
        control.layout.margin = "2px 12px 2px 0"
    return control


class Explorer(ipywidgets.VBox):
    """Controls, one image and a caption.

    Drawing is synchronous on purpose: while the kernel is busy, the browser keeps only a slider's
    latest position, so no backlog can form. Swapping one image's bytes cannot flicker or stack.
    """

    def __init__(
        self,
        draw: Callable[..., Any],
        controls: dict[str, ipywidgets.Widget],
        headings: dict[str, str],  # by the name of the control that follows each
        button: str | None,
        waiting: list[str],
    ) -> None:
        super().__init__(layout={"align_items": "flex-start"})
        self.controls, self.waiting = controls, waiting
        self._opening = {name: control.value for name, control in controls.items()}
        self._stale = False
        self.picture = ipywidgets.Image(format="png", layout={"max_width": "100%"})
        self.caption = ipywidgets.HTML()
        self._bars = ipywidgets.HBox()
        buttons = []
        if button is not None:
            self.button = ipywidgets.Button(description=button, button_style="primary")
            self.button.on_click(self._run)
            buttons.append(self.button)
        if headings:
            self.reset = ipywidgets.Button(description="Reset", tooltip="Use the opening values")
            self.reset.on_click(self._reset)
            self._arrange_beside(headings, [*buttons, self.reset])
        else:
            items = [*controls.values(), *buttons, self._bars]
            row = ipywidgets.HBox(items, layout={"flex_flow": "row wrap", "width": "100%"})
            self.children = [row, self.picture, self.caption]
        self.add_class("podkit-explorer")
        self._draw = draw
        names = [
            name
            for name in inspect.signature(draw).parameters
            if name not in controls and _AXES_PARAMETER.fullmatch(name)
        ]
        self._stage = Stage(names, narrow=bool(headings)) if names else None
        self._redraw()
        for name, control in controls.items():
            control.observe(self._mark_stale if name in waiting else self._moved, "value")

    def _arrange_beside(self, headings: dict[str, str], buttons: list[ipywidgets.Button]) -> None:
        """A column of controls, and the figure on its right, or below it in a narrow window."""
        items = []
        for name, control in self.controls.items():
            if name in headings:
                items.append(ipywidgets.Label(headings[name], style={"font_weight": "bold"}))
            items.append(control)
        for item in items:
            item.layout.width, item.layout.margin = "auto", "0"
        items.append(ipywidgets.HBox(buttons, layout={"margin": "6px 0"}))
        column = ipywidgets.VBox(items, layout={"flex": "0 1 330px", "margin": "0 10px 0 0"})
        figure = ipywidgets.VBox(
            [self._bars, self.picture, self.caption],
            layout={"flex": "1 1 480px", "align_items": "flex-start"},
        )
        self.children = [column, figure]
        self.layout.flex_flow = "row wrap"

    def _moved(self, _change: object) -> None:
        if not self._stale:
            self._redraw()

    def _mark_stale(self, change: Any) -> None:
        # A browser sends a slider's opening value back with other last digits. That is no move.
        numbers = isinstance(change.old, float) and isinstance(change.new, float)
        if numbers and math.isclose(change.old, change.new, rel_tol=1e-12):
            return
        self._stale = True
        self.picture.layout.visibility = "hidden"
        self.caption.value = text_html(f"Press {self.button.description} to use these settings.")

    def _reset(self, _button: object) -> None:
        self._stale = True  # so that the controls do not redraw one by one
        for name, value in self._opening.items():
            self.controls[name].value = value
        self._run(self.reset)

    def _run(self, button: ipywidgets.Button) -> None:
        self._stale = False
        button.disabled = True
        self.caption.value = text_html("Working…")
        try:
            with bars_in(self._bars):
                self._redraw()
        finally:
            button.disabled = False

    def _redraw(self) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        with _DRAWING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PodWarning)
            try:
                picture, results = self._render(values)
            except Exception as error:
                # Never leave the last picture standing under settings that it does not show.
                self.picture.layout.visibility = "hidden"
                expected = isinstance(error, PodError)
                message = str(error) if expected else f"{type(error).__name__}: {error}"
                self.caption.value = notice_html(message, error=True)
                if expected:
                    return
                raise
        doubts = [str(item.message) for item in caught]
        doubts += [doubt for result in results for doubt in getattr(result, "warnings", ())]
        self.picture.value = picture
        self.picture.layout.visibility = "visible"
        self.caption.value = "".join(
            [*map(_result_html, results), *map(notice_html, dict.fromkeys(doubts))]
        )

    def _render(self, values: dict[str, Any]) -> tuple[bytes, list[Any]]:
        if self._stage is not None:
            results = _as_list(self._draw(**self._stage.emptied(), **values))
            return self._stage.picture(), results
        import matplotlib.pyplot as plt

        before = set(plt.get_fignums())
        try:
            results = _as_list(self._draw(**values))
            figures = [r.figure for r in results if isinstance(r, Figure | Axes)]
            figures += [plt.figure(number) for number in plt.get_fignums() if number not in before]
            if not figures:
                raise PodError("draw made no figure. Give it a parameter ax, or return a figure.")
            return style.png_bytes(figures[0], DPI), results  # type: ignore[arg-type]
        finally:
            # Left open, the notebook would show each of them again under the widget.
            for number in set(plt.get_fignums()) - before:
                plt.close(number)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Add a still picture, for viewers that have no kernel."""
        bundle = super()._repr_mimebundle_(**options)
        bundle["text/plain"] = f"Controls: {', '.join(self.controls)}"
        # Viewers show one form of an output, so the caption rides along for a script to unpack.
        shown = {name: getattr(c, "label", None) or c.value for name, c in self.controls.items()}
        settings = ", ".join(f"{name} = {value}" for name, value in shown.items())
        bundle["text/x-podkit-caption"] = text_html(f"With {settings}.") + self.caption.value
        if self.picture.value:
            still = io.BytesIO()
            Image.open(io.BytesIO(self.picture.value)).save(still, format="png", optimize=True)
            bundle["image/png"] = base64.b64encode(still.getvalue()).decode()
        return bundle


def _as_list(result: Any) -> list[Any]:
    several = isinstance(result, tuple | list | np.ndarray)
    return list(result.flat if isinstance(result, np.ndarray) else result) if several else [result]


def _result_html(result: Any) -> str:
    if isinstance(result, pd.DataFrame | pd.Series):
        return table_html(pd.DataFrame(result))
    if hasattr(result, "a90_95"):
        sizes = {"a50": result.a50, "a90": result.a90, "a90/95": result.a90_95}
        return text_html("    ".join(f"{k} = {significant(v)}" for k, v in sizes.items()))
    return text_html(result) if isinstance(result, str) else ""
