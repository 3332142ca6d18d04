"""The widgets of the file form. What the choices mean is in `podkit.interfaces.workbench`."""

import base64
import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any, Protocol

import ipywidgets
import pandas as pd

from podkit.display.text import table_html, text_html

WITHDRAWN = "Press Analyse to use these settings."
_WIDGET = "application/vnd.jupyter.widget-view+json"
_LOOK = {"style": {"description_width": "125px"}, "layout": {"width": "330px"}}
_ROW = {"flex_flow": "row wrap"}
_PICTURE_WIDTH = 560
# A warning's HTML, and the label and the action of each button under it.
Offer = tuple[str, Sequence[tuple[str, Callable[[], None]]]]
_CSS = """<style>
.podkit-form .widget-upload { font-size: 0 }
.podkit-form .widget-upload i { font-size: 13px }
.podkit-form .widget-upload::after { content: "Upload a file"; font-size: 13px }
.podkit-form .widget-html-content { min-width: 0 }
.podkit-form a[download] { display: inline-block; margin: 6px 12px 6px 0; padding: 0 14px;
  border-radius: 2px; background: #0173b2; color: white; text-decoration: none }
.podkit-form .jupyter-widget-Collapse-header { padding: 2px 8px; font-weight: normal;
  color: var(--jp-ui-font-color1) }
.podkit-form .jupyter-widget-Collapse-contents { padding: 6px }
.podkit-form textarea { font-family: inherit }
.podkit-offers .widget-button { width: auto; max-width: 60em; height: auto; min-height: 28px;
  margin: 0 6px 6px 14px; padding: 4px 12px; line-height: 1.4; white-space: normal;
  text-align: left; overflow-wrap: anywhere; border: 1px solid #de8f05 }
/* The warnings go as soon as form.js has put plain text in the result's place. */
.podkit-form:has([data-withdrawn]):not(:has([data-withdrawn] > *)) .podkit-offers { display: none }
.podkit-paper { max-height: 900px; max-width: 900px; overflow: auto; border: 1px solid #8884;
  background: white }
.podkit-table { max-height: 165px; overflow: auto; border: 1px solid #8884; width: fit-content;
  max-width: 100%; white-space: nowrap }
.podkit-table table { border-collapse: collapse }
.podkit-table th { position: sticky; top: 0; background: var(--jp-layout-color2, #eee) }
.podkit-table tbody tr:first-child, .podkit-table td:first-child { font-style: italic;
  color: var(--jp-ui-font-color2, #666) }
</style>"""
_BLANK_PICTURE = "data:image/gif;base64,R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw=="


def menu(label: str, options: Any = ()) -> ipywidgets.Widget:
    return ipywidgets.Dropdown(description=label, options=options, **_LOOK)


def several(label: str) -> ipywidgets.Widget:
    return ipywidgets.SelectMultiple(description=label, rows=4, **_LOOK)


def entry(label: str, hint: str = "none") -> ipywidgets.Widget:
    return ipywidgets.Text(description=label, placeholder=hint, **_LOOK)


def paragraph(label: str, hint: str, lines: int) -> ipywidgets.Widget:
    look = _LOOK | {"layout": {"width": "664px"}, "description": label, "placeholder": hint}
    return ipywidgets.Text(**look) if lines == 1 else ipywidgets.Textarea(rows=lines, **look)


def result_html(content: str) -> str:
    """What `form.js` withdraws as soon as a field is touched."""
    return f'<div data-withdrawn="{WITHDRAWN}">{content}</div>'


def scrolling_html(table: pd.DataFrame) -> str:
    """A table whose first row and first column are remarks."""
    return f'<div class="podkit-table" tabindex="0">{table_html(table)}</div>'


def folded_html(title: str, content: str) -> str:
    summary = f'<summary class="tex2jax_ignore mathjax_ignore">{escape(title)}</summary>'
    return f'<details style="cursor:default">{summary}{content}</details>'


def report_html(body: str) -> str:
    """The report in a box that scrolls, as tall as its first page."""
    return f'<div class="podkit-paper" tabindex="0">{body}</div>'


def download_html(label: str, name: str, content: str, kind: str) -> str:
    """A link that holds its file, so that nothing is written beside the user's own."""
    data = base64.b64encode(content.encode()).decode()
    target = f'download="{escape(name)}" href="data:{kind};charset=utf-8;base64,{data}"'
    return f'<a class="tex2jax_ignore mathjax_ignore" {target}>{escape(label)}</a>'


class Listener(Protocol):
    """What a `Picker` tells of."""

    def open_path(self, path: str) -> None: ...
    def expect(self, name: str, size: int) -> None: ...
    def receive(self, part: bytes) -> None: ...
    def outdated(self) -> None: ...
    def refresh(self) -> None: ...


class Picker(ipywidgets.HBox):
    """An upload button and a path. `form.js` sends it files of up to `limit` bytes, in parts."""

    def __init__(self, label: str, hint: str, listener: Listener, limit: int) -> None:
        self.description, self._listener, self._upload_id = label, listener, ""
        look = {"button_style": "" if label else "primary", "layout": {"width": "130px"}}
        self.upload = ipywidgets.FileUpload(description="Upload", **look)
        self.path = ipywidgets.Text(
            description=f"or {'its' if label else 'type its'} path",
            placeholder=f"{hint}, then Enter",
            continuous_update=False,
            style={"description_width": "initial"},
            layout={"width": "330px"},
        )
        self.channel = ipywidgets.Text(layout={"display": "none"}).add_class("podkit-channel")
        self.status = ipywidgets.HTML()
        width = "121px" if label else "0"
        title = ipywidgets.HTML(
            f'<div data-limit="{limit}" style="text-align:right;padding-right:4px">'
            f"{escape(label)}</div>",
            layout={"width": width, "margin": "2px" if label else "0"},
        )
        layout = _ROW | ({"width": "100%"} if label else {})
        super().__init__([title, self.upload, self.path, self.channel, self.status], layout=layout)
        self.add_class("podkit-picker")
        self.upload.observe(self._uploaded, "value")
        self.path.observe(self._typed, "value")
        self.channel.observe(self._told, "value")

    def reset(self) -> None:
        """Show no file, and tell nobody."""
        self.path.unobserve(self._typed, "value")
        self.path.value, self.upload.value, self._upload_id = "", (), ""
        self.path.observe(self._typed, "value")

    def _typed(self, _change: object) -> None:
        self._upload_id = ""
        # Windows copies a path with quotation marks around it.
        self._listener.open_path(self.path.value.strip().strip('"'))

    def _uploaded(self, _change: object) -> None:
        if self.upload.value:
            file = self.upload.value[0]
            self.reset()
            self._listener.expect(file["name"], len(file["content"]))
            self._listener.receive(bytes(file["content"]))

    def _told(self, _change: object) -> None:
        if not self.channel.value:
            return
        try:
            message = json.loads(self.channel.value)
            if message["event"] == "start":
                self.reset()
                self._upload_id = message["id"]
                self._listener.expect(message["name"], message["size"])
            elif message["event"] == "check":
                self._listener.refresh()
            elif message["id"] != self._upload_id:
                pass  # about a file that another has replaced
            elif message["event"] == "part":
                self._listener.receive(base64.b64decode(message["data"]))
            else:
                self._listener.outdated()
        finally:
            self.channel.value = ""


class Offers(ipywidgets.VBox):
    """Warnings, each with a button for each of its remedies. A label is shown as plain text."""

    def __init__(self) -> None:
        super().__init__()
        self.add_class("podkit-offers")
        self.buttons: list[ipywidgets.Button] = []
        self.children: Sequence[ipywidgets.Widget] = ()

    def show(self, offers: Sequence[Offer] = ()) -> None:
        old, self.buttons = [*self.children, *self.buttons], []
        rows = []
        for notice, actions in offers:
            if notice:
                rows.append(ipywidgets.HTML(notice))
            if actions:
                rows.append(ipywidgets.HBox([self._button(*each) for each in actions], layout=_ROW))
        self.children = rows
        for widget in old:
            widget.close()

    def _button(self, label: str, action: Callable[[], None]) -> ipywidgets.Button:
        def pressed(button: ipywidgets.Button) -> None:
            if button in self.buttons:  # a second click may arrive after the result has changed
                action()

        button = ipywidgets.Button(description=label, tooltip="Make this change, and analyse again")
        button.on_click(pressed)
        self.buttons.append(button)
        return button


class Form(ipywidgets.VBox):
    """A file and its table, the first group of `fields`, the others folded, and the result."""

    def __init__(
        self,
        picker: Picker,
        beside: ipywidgets.Widget,
        groups: Mapping[str, Mapping[str, ipywidgets.Widget]],
    ) -> None:
        self.fields = {name: field for group in groups.values() for name, field in group.items()}
        self.picker, self.upload, self.path = picker, picker.upload, picker.path
        self.preview = ipywidgets.HTML()
        self.advice = ipywidgets.HTML(layout={"flex": "1"})
        self.accept = ipywidgets.Button(description="Use these columns", layout={"width": "160px"})
        self.button = ipywidgets.Button(description="Analyse", button_style="primary")
        self.result = ipywidgets.HTML()
        self.warnings = Offers()
        # For an error in reading the file, or in analysing it.
        self.remedies = {self.preview: Offers(), self.result: Offers()}
        first, *folded = (
            [field for field in group.values() if field is not beside] for group in groups.values()
        )
        self._groups = dict(list(groups.items())[1:])
        self._folds = {
            title: ipywidgets.Accordion([ipywidgets.HBox(fields, layout=_ROW)], titles=[title])
            for title, fields in zip(self._groups, folded, strict=True)
        }
        script = escape(files(__package__).joinpath("form.js").read_text(encoding="utf-8"))
        # A browser runs no script tag that a widget inserts, but it does run a picture's onload.
        hidden = f'{_CSS}<img alt="" src="{_BLANK_PICTURE}" onload="{script}">'
        super().__init__(
            [
                ipywidgets.HTML(hidden, layout={"display": "none"}),
                ipywidgets.HBox([picker, beside], layout=_ROW),
                self.preview,
                self.remedies[self.preview],
                ipywidgets.HBox([self.accept, self.advice]),
                ipywidgets.HBox(_in_columns(first), layout=_ROW | {"margin": "6px 0"}),
                *self._folds.values(),
                self.button,
                self.warnings,
                self.result,
                self.remedies[self.result],
            ]
        )
        self.add_class("podkit-form")

    def withdraw(self) -> None:
        self.result.value = text_html(WITHDRAWN)
        self.warnings.show()
        self.remedies[self.result].show()

    def advise(self, words: str, acceptable: bool) -> None:
        self.advice.value = text_html(words) if words else ""
        self.accept.layout.display = None if acceptable else "none"

    def show_only(self, names: Collection[str], changed: Collection[str]) -> None:
        """A fold's title lists its `changed` fields, so that no setting is out of sight."""
        for name, field in self.fields.items():
            field.layout.display = None if name in names else "none"
        for title, group in self._groups.items():
            labels = ", ".join(field.description for n, field in group.items() if n in changed)
            fold = self._folds[title]
            fold.titles = [f"{title}  ●  set: {labels}" if labels else title]
            fold.layout.display = None if set(group) & set(names) else "none"

    def busy(self, target: ipywidgets.HTML, work: Callable[[], str]) -> None:
        """Put the HTML that `work` returns in `target`."""
        target.value, self.button.disabled = text_html("Working…"), True
        self.warnings.show()
        self.remedies[target].show()
        try:
            target.value = work()
        finally:
            self.button.disabled = False

    def _repr_mimebundle_(self, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Viewers that have no kernel get the POD curve. The default text would be the report."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        bundle = {"text/plain": "The form appears when this cell runs.", _WIDGET: view}
        picture = re.search(r'src="data:image/png;base64,([^"]*)', self.result.value)
        if not picture:
            return bundle, {}
        return bundle | {"image/png": picture[1]}, {"image/png": {"width": _PICTURE_WIDTH}}


def _in_columns(fields: Sequence[ipywidgets.Widget]) -> list[ipywidgets.Widget]:
    """The columns' fields on the left, with space for long names, and the others on the right."""
    lists = [i for i, field in enumerate(fields) if isinstance(field, ipywidgets.SelectMultiple)]
    left, right = fields[: lists[-1] + 1], fields[lists[-1] + 1 :]
    for field in left:
        field.layout.width = "400px"
    for place in lists:
        fields[place].rows = 6
    return [ipywidgets.VBox(left), ipywidgets.VBox(right)]
