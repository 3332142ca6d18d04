"""The widgets of the file form. What the choices mean is in `podkit.workbench`."""

import base64
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from html import escape
from typing import Any

import ipywidgets

from podkit.display.text import notice_html, text_html
from podkit.errors import PodError

_WIDGET = "application/vnd.jupyter.widget-view+json"
_LOOK = {"style": {"description_width": "110px"}, "layout": {"width": "310px"}}
_BUTTON = (
    "display:inline-block;margin:6px 12px 6px 0;padding:5px 14px;border-radius:2px;"
    "background:#0173b2;color:white;text-decoration:none"
)
_RESULT_CSS = "<style>.podkit-form img { width: 49%; min-width: 18em }</style>"


def menu(label: str, options: Any = ()) -> ipywidgets.Widget:
    return ipywidgets.Dropdown(description=label, options=options, **_LOOK)


def several(label: str) -> ipywidgets.Widget:
    return ipywidgets.SelectMultiple(description=label, rows=4, **_LOOK)


def entry(label: str, hint: str = "none") -> ipywidgets.Widget:
    return ipywidgets.Text(description=label, placeholder=hint, **_LOOK)


def code_html(code: str) -> str:
    box = "background:#8881;padding:8px;line-height:1.4;white-space:pre-wrap;user-select:all"
    return f'<pre class="tex2jax_ignore mathjax_ignore" style="{box}">{escape(code)}</pre>'


def download_html(label: str, name: str, content: str, kind: str) -> str:
    """A link that holds its file, so that nothing is written beside the user's own."""
    data = base64.b64encode(content.encode()).decode()
    target = f'download="{escape(name)}" href="data:{kind};charset=utf-8;base64,{data}"'
    return f'<a {target} style="{_BUTTON}">{escape(label)}</a>'


class Form(ipywidgets.VBox):
    """A file picker, groups of `fields`, a button and the result.

    Any change clears the result, so that what shows always belongs to the settings that show.
    """

    def __init__(self, groups: Mapping[str, Mapping[str, ipywidgets.Widget]]) -> None:
        self.fields = {name: field for group in groups.values() for name, field in group.items()}
        self.upload = ipywidgets.FileUpload(description="Upload", layout={"width": "130px"})
        self.path = entry("or a path", "cracks.xlsx, then Enter")
        self.path.continuous_update = False
        self.button = ipywidgets.Button(description="Analyse", button_style="primary")
        self.preview, self.result = ipywidgets.HTML(), ipywidgets.HTML()
        rows: list[ipywidgets.Widget] = []
        for title, group in groups.items():
            first: Sequence[ipywidgets.Widget] = () if rows else (self.upload, self.path)
            box = ipywidgets.HBox([*first, *group.values()], layout={"flex_flow": "row wrap"})
            rows += [ipywidgets.HTML(f"<b>{escape(title)}</b>"), box, *[self.preview] * bool(first)]
        super().__init__([*rows, self.button, self.result])
        self.preview.layout.overflow = "auto"
        self.add_class("podkit-form")
        for field in self.fields.values():
            field.observe(self.clear, "value")

    def clear(self, _change: object = None) -> None:
        self.result.value = text_html("Press Analyse to use these settings.")

    def show_only(self, names: Collection[str]) -> None:
        for name, field in self.fields.items():
            field.layout.display = None if name in names else "none"

    def attempt(self, work: Callable[[], str], target: ipywidgets.HTML) -> None:
        """Put the HTML that `work` returns in `target`, or its error in words."""
        target.value, self.button.disabled = text_html("Working…"), True
        try:
            target.value = _RESULT_CSS + work()
        except Exception as error:
            expected = isinstance(error, PodError)
            message = str(error) if expected else f"{type(error).__name__}: {error}"
            target.value = notice_html(message, error=True)
            if not expected:
                raise
        finally:
            self.button.disabled = False

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Viewers that have no kernel get the POD curve. The default text would be the report."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        bundle = {"text/plain": "The form appears when this cell runs.", _WIDGET: view}
        pictures = re.findall(r'src="data:image/png;base64,([^"]*)', self.result.value)
        return bundle | ({"image/png": pictures[1]} if pictures[1:] else {})
