"""From a file to a report, by menus.

A result on the screen always belongs to the files and the settings on the screen: any change to
either takes it away. The fields come from `interfaces.options`, as the command line's flags do.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from podkit.cases import tube
from podkit.data.source import Source
from podkit.display import form
from podkit.display.text import notice_html, spreadsheet_text, table_html, text_html
from podkit.errors import PodError, counted, message_of, silenced
from podkit.files.limits import LIMITS
from podkit.files.workbooks import sheet_names
from podkit.interfaces.analysis import (
    Analysis,
    DataFile,
    Outcome,
    file_endings,
    reading,
    results_table,
    warnings_of,
)
from podkit.interfaces.guesses import Guess, as_read, guess, layout_hints
from podkit.interfaces.options import BOUNDS, GROUPS, OPTIONS, Option, applies
from podkit.interfaces.remedies import Fields, menu_choice
from podkit.interfaces.watched import WatchedFile
from podkit.messages import Message, Remedy
from podkit.reports.request import ABOUT

if TYPE_CHECKING:
    from ipywidgets import Widget

_EXAMPLE = {
    "size": "a",
    "signal": ("ProjY",),
    "threshold": "200",
    "signal_scale": "boxcox",
    "units": "mm",
}
_EXAMPLE_CODE = "from podkit.cases import tube\n\ntable = tube.runs(100)  # synthetic"
_ONE_LINE = list(ABOUT).index("system")  # the report's texts from here on are paragraphs
_COLUMNS = [name for name, o in OPTIONS.items() if o.kind in ("column", "columns", "list")]
_READING = [name for name, option in OPTIONS.items() if option.to == "read_table"]
_SIDE_FILES = [name for name, option in OPTIONS.items() if option.kind == "file"]


def explore_file(path: str | os.PathLike[str] | None = None) -> Widget:
    """Return a form that takes a file, fits a POD curve and offers the report for download.

    It has a field for every option of `podkit fit`. See docs/command-line.md.

    Parameters
    ----------
    path : path, optional
        The file to open. By default, a synthetic example. The form writes no file.

    Returns
    -------
    Widget
        It shows when it is the last line of a cell.

    Examples
    --------
    >>> form = pk.explore_file()
    """
    bench = Workbench()
    if path is None:
        bench.open_example()
    else:
        bench.form.path.value = os.fspath(path)
    return bench.form


class Workbench:
    def __init__(self) -> None:
        # A file's watcher has a thread of its own.
        self._lock = threading.RLock()
        self._study = WatchedFile(self._file_changed, self._lock)
        self._sides = {
            n: WatchedFile(partial(self._side_changed, n), self._lock) for n in _SIDE_FILES
        }
        self._table: pd.DataFrame | None = None
        self._guess, self._settings_of = Guess(), ""
        self._offered: dict[str, list[str]] = {}
        self._quiet = self._columns_lost = False
        groups = {title: {o.name: self._field(o) for o in group} for title, group in GROUPS.items()}
        next(iter(groups.values()))["power"] = form.entry("Box-Cox λ", "let the data choose")
        texts = next(group for group in groups.values() if "about" in group)
        for place, (key, (label, hint)) in enumerate(ABOUT.items()):
            texts[key] = form.paragraph(label, hint, lines=1 if place < _ONE_LINE else 2)
        texts["about"] = texts.pop("about")
        picker = form.Picker("", "cracks.xlsx", self._study, LIMITS["bytes"])
        sheet = next(group["sheet"] for group in groups.values() if "sheet" in group)
        self.form = form.Form(picker, sheet, groups)
        self.fields = self.form.fields
        for name, field in self.fields.items():
            if name not in _SIDE_FILES:
                field.observe(partial(self._field_changed, name), "value")
        self.form.accept.on_click(self._accept)
        self.form.button.on_click(self._analyse)
        with self._changing():
            self._offer([])
            self._suit_method()

    def open_example(self) -> None:
        with self._changing():
            runs = tube.runs(100)
            runs.insert(1, "ProjY", runs.pop("ProjY"))  # in view, beside the size
            self.form.preview.value = self._take(runs, "A synthetic example")
            for name, value in _EXAMPLE.items():
                self.fields[name].value = value
        self.form.button.click()

    # The fields

    def _field(self, option: Option) -> Widget:
        if option.kind == "file":
            side = self._sides[option.name]
            return form.Picker(option.label, option.hint, side, LIMITS["bytes"])
        if option.menu:
            field = form.menu(option.label, [(label, text) for text, label in option.menu.items()])
        elif option.kind == "column":
            field = form.menu(option.label)
        elif option.kind in ("columns", "list") or option.name == "sheet":
            field = form.several(option.label)
        else:
            field = form.entry(option.label, option.hint)
        field.tooltip = option.help[0].upper() + option.help[1:]
        if isinstance(field.value, tuple):
            field.tooltip += ". Hold Ctrl or ⌘ to choose several."
        return field

    def _shown(self) -> list[str]:
        names = {n for n, option in OPTIONS.items() if applies(option, self.fields["method"].value)}
        if len(self.fields["sheet"].options) < 3:
            names.remove("sheet")
        return [name for name in OPTIONS if name in names]

    def _given(self, names: Sequence[str] = ()) -> dict[str, Any]:
        """The fields that show and are filled in, as they would be typed after their flags."""
        given: dict[str, Any] = {}
        for name in names or self._shown():
            option = OPTIONS[name]
            value = self._sides[name].called if name in self._sides else self.fields[name].value
            if isinstance(value, tuple):
                value = list(filter(None, value))
            elif option.kind == "texts":
                value = [part.strip() for part in value.split(";") if part.strip()]
            elif option.kind == "switch":
                value = bool(value)
            if value and str(value).strip():
                given[name] = value
        if given.get("signal_scale") == "boxcox":
            given["signal_scale"] = self.fields["power"].value.strip() or "boxcox"
        if written := self._written():
            given["about"] = [
                *(f"{k}={text}" for k, text in written.items()),
                *given.get("about", []),
            ]
        return given

    def _written(self) -> dict[str, str]:
        return {key: text for key in ABOUT if (text := self.fields[key].value.strip())}

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Change any number of fields, and then withdraw the result."""
        with self._lock:
            was_quiet, self._quiet = self._quiet, True
            try:
                self.form.withdraw()
                yield
            finally:
                self._quiet = was_quiet
                shown = self._shown()
                if "signal_scale" in shown and self.fields["signal_scale"].value == "boxcox":
                    shown.append("power")
                changed = {*self._given(), *self._written()}
                if not self.fields["about"].value:
                    changed.discard("about")
                self.form.show_only([*shown, *ABOUT], changed)
                self._advise()

    def _field_changed(self, name: str, _change: object) -> None:
        with self._lock:
            if self._quiet:
                return
            with self._changing():
                if name == "method":
                    self._suit_method()
                elif name in _READING and self._study.file:
                    self._attempt(self.form.preview, self._read)

    def _suit_method(self) -> None:
        method, bound, scale = (self.fields[name] for name in ("method", "bound", "size_scale"))
        _offer(bound, [("auto", ""), *((name, name) for name in BOUNDS[method.value])])
        # A metamodel bends by itself, so it has no scale to choose. A scale that was set stays.
        scales = list(OPTIONS["size_scale"].menu)
        if applies(OPTIONS["inputs"], method.value):
            scales.remove("auto")
        scale.value = scale.value if scale.index else None
        _offer(scale, [(name, name) for name in scales])

    def _offer(self, columns: list[str]) -> list[str]:
        """List a table's columns in the fields, and return the chosen ones that it lacks."""
        lost = []
        for name in _COLUMNS:
            unset = [] if name in ("signal", "hit") else [("none", "")]
            unset = [("choose a column", "")] if name == "size" else unset
            if name == "scatter":
                unset = [("even", ""), ("changes with size", "size")]
            lost += _offer(self.fields[name], [*unset, *zip(columns, columns, strict=True)])
        return list(dict.fromkeys(lost))

    def _forget_settings(self) -> None:
        """Another file's settings would be silently wrong for this one. Its text is kept."""
        for name, field in self.fields.items():
            if name in (*ABOUT, "about"):
                continue
            if name in self._sides:
                field.reset()
                self._sides[name].open_path("")
            elif name != "method":
                _fill(field, [])

    # The table

    def _file_changed(self) -> None:
        study = self._study
        with self._changing():
            self._table, self._guess = None, Guess()
            if study.file is None:
                self.form.remedies[self.form.preview].show()
                self.form.preview.value = _status(study)
                return
            again = study.called == self._settings_of
            if not again:
                self._forget_settings()
                self._offer([])
            self._settings_of = study.called
            self._attempt(self.form.preview, partial(self._read, new_content=True, again=again))

    def _side_changed(self, name: str) -> None:
        with self._changing():
            self.fields[name].status.value = _status(self._sides[name])

    def _read(self, new_content: bool = False, again: bool = False) -> str:
        file, self._table, self._guess, lost = self._study.file, None, Guess(), []
        assert file is not None
        if new_content:
            sheets = [(sheet, sheet) for sheet in sheet_names(file.content, file.name)]
            lost = _offer(self.fields["sheet"], [("the first with a table", ""), *sheets])
        table = file.table(**reading(self._given()))
        sheet, clock = Source.of(table).sheet, time.strftime("%H:%M:%S")
        notes = []
        if again:
            notes.append(f"It was read again at {clock}, and your settings were kept.")
        elif new_content and "about" in self._given():
            notes.append("The report's text was kept: check that it suits this file.")
        if self._study.uploaded:
            notes.append("This is a copy: upload the file again if you edit it.")
        return self._take(table, file.name + (f", sheet {sheet}" if sheet else ""), notes, lost)

    def _take(
        self, table: pd.DataFrame, title: str, notes: Sequence[str] = (), lost: Sequence[str] = ()
    ) -> str:
        self._table, self._guess = table, guess(table)
        source, reword, (cells, cut) = Source.of(table), self._wording(), as_read(table)
        doubts = [reword(doubt) for doubt in (*source.warnings, *layout_hints(table))]
        notes = [*notes, *(f"{name}: {reword(text)}." for name, text in source.notes)]
        if lost := [*lost, *self._offer(list(table.columns))]:
            self._columns_lost = True
            doubts.append(f"You had chosen {_listed(lost)}, which this table lacks. Choose again.")
        extent = f"{counted(len(table), 'row')} and {counted(table.shape[1], 'column')}"
        if cut:
            notes.insert(0, f"Below are {cut}.")
        heading = " ".join([f"{title}: {extent}.", *notes])
        return text_html(heading) + form.scrolling_html(cells) + "".join(map(notice_html, doubts))

    def _advise(self) -> None:
        """Offer the guesses that would fill a field that is still empty."""
        given, likely = self._given(), self._guess.likely
        filled = set(given) | ({"signal", "hit"} if {"signal", "hit"} & set(given) else set())
        if "size" in filled and "signal" in filled:
            filled |= set(OPTIONS) - set(self._shown())
        parts = [f"{OPTIONS[n].label}: {_listed(c)}." for n, c in likely.items() if n not in filled]
        words = []
        if parts:
            words.append(f"Suggested from the contents, for you to check. {' '.join(parts)}")
        for name, columns in self._guess.candidates.items():
            if name not in filled:
                choice = self._guess.choice(name)
                words.append(f"For {OPTIONS[name].label}, {choice} {_listed(columns)}.")
        # A list shows only some of its rows, and so may hide a choice.
        for name in ("sheet", *_COLUMNS):
            if isinstance(chosen := given.get(name), list) and len(chosen) > 1:
                words.append(f"Chosen for {OPTIONS[name].label}: {_listed(chosen)}.")
        if unused := self._unused():
            words.append(f"This method takes no {', no '.join(unused)}: what you set is not used.")
        self._offered = {name: columns for name, columns in likely.items() if name not in filled}
        self.form.advise(" ".join(words), bool(parts))

    def _unused(self) -> list[str]:
        """The fields that are filled in, and that the method has hidden."""
        shown, method = self._shown(), self.fields["method"].value
        hidden = [name for name in self._given(list(OPTIONS)) if name not in shown]
        # Nobody expects hits to have a threshold, or signals a link.
        kin = "hit_miss" if method == "hit_miss" else "berens"
        return [
            f"“{OPTIONS[n].label}”" for n in hidden if n != "sheet" and applies(OPTIONS[n], kin)
        ]

    def _accept(self, _button: object) -> None:
        with self._changing():
            method = self.fields["method"]
            for name, columns in self._offered.items():
                self.fields[name].value = columns if OPTIONS[name].repeats else columns[0]
                if name in ("signal", "hit") and not applies(OPTIONS[name], method.value):
                    method.value = "hit_miss" if name == "hit" else "berens"
                    self._suit_method()

    # The result

    def _files(self) -> dict[str, DataFile]:
        watched = {"file": self._study} | self._sides
        return {name: each.file for name, each in watched.items() if each.file}

    def _wording(self) -> Fields:
        return Fields(self._given())

    def _buttons(self, text: str) -> list[tuple[str, Callable[[], None]]]:
        """The label and the action of each remedy in a warning or an error."""
        fields = self._wording()
        remedies = [remedy for remedy in Message(text).remedies if fields.changes(remedy)]
        return [(fields.label(remedy), partial(self._follow, remedy)) for remedy in remedies]

    def _follow(self, remedy: Remedy) -> None:
        """Set the fields as a remedy says, and analyse again."""
        with self._lock:
            changes = self._wording().changes(remedy)
            with self._changing():
                if "method" in changes:
                    self.fields["method"].value = changes.pop("method")[0].replace("-", "_")
                    self._suit_method()
                shown = self._shown()
                for name, texts in changes.items():
                    # What another method has hidden stays, in case the user goes back.
                    if name in shown or name in _READING:
                        self._set(name, texts)
                if set(changes) & set(_READING):
                    self._attempt(self.form.preview, self._read)
            if self._table is not None and "size" in self._given():
                self._analyse()

    def _set(self, name: str, texts: list[str]) -> None:
        option = OPTIONS[name]
        if name == "signal_scale":
            is_power = bool(texts) and not texts[0].isalpha()
            _fill(self.fields["power"], texts if is_power else [])
            if is_power:
                texts = ["boxcox"]
        _fill(self.fields[name], [menu_choice(option, text) for text in texts])

    def _attempt(self, target: Widget, work: Callable[[], str]) -> None:
        """Put the HTML that `work` returns in `target`, or its error in the form's words."""
        try:
            self.form.busy(target, work)
        except PodError as error:
            message = message_of(error)
            target.value = notice_html(self._wording()(message), error=True)
            self.form.remedies[target].show([("", self._buttons(message))])
        except Exception as bug:
            target.value = notice_html(f"{type(bug).__name__}: {bug}", error=True)
            raise

    def _analyse(self, _button: object = None) -> None:
        with self._lock:
            self._columns_lost = False
            for watched in (self._study, *self._sides.values()):
                watched.refresh()
            if not self._columns_lost:
                self._attempt(self.form.result, self._results)

    def _results(self) -> str:
        if self._table is None:
            raise PodError("There is no table. Upload a file, or give its path.")
        given, files = self._given(), self._files()
        for name, side in self._sides.items():
            if name in given and name not in files:
                raise PodError(side.error or side.progress)
        analysis = Analysis(self._table, given, files, "" if "file" in files else _EXAMPLE_CODE)
        outcomes, reword = analysis.outcomes(), self._wording()
        stem = Path(files["file"].name).stem if "file" in files else "example"
        parts = [table_html(results_table(outcomes))] if outcomes[0].group else []
        for outcome, ending in zip(outcomes, file_endings(outcomes), strict=True):
            shown = self._result(analysis, outcome, f"{stem}-pod{ending}", reword)
            parts.append(
                form.folded_html(f"Where {outcome.title}", shown) if outcome.group else shown
            )
        offers = [(notice_html(reword(d)), self._buttons(d)) for d in warnings_of(outcomes)]
        for outcome in outcomes:
            if buttons := self._buttons(outcome.error):
                error = f"where {outcome.title}: {reword(outcome.error)}"
                offers.append((notice_html(error, error=True), buttons))
        self.form.warnings.show(offers)
        return form.result_html("".join(parts))

    def _result(self, analysis: Analysis, outcome: Outcome, stem: str, reword: Fields) -> str:
        if (curve := outcome.curve) is None:
            return notice_html(reword(outcome.error), error=True)
        report = analysis.report(outcome)
        with silenced():
            table = curve.to_frame()
            if (confidence := curve.quoted_at[1]) != 0.95:
                table[f"pod_{100 * confidence:g}"] = curve.pod(table["size"], confidence)
        csv = table.rename(columns={"size": spreadsheet_text(curve.size_name)}).to_csv(index=False)
        return (
            form.download_html("Download the report", f"{stem}.html", report.page, "text/html")
            + form.download_html("Download the curve", f"{stem}.csv", csv, "text/csv")
            + form.report_html(report.body)
        )


def _status(watched: WatchedFile) -> str:
    if watched.error:
        return notice_html(watched.error, error=True)
    return text_html(watched.file.name if watched.file else watched.progress)


def _fill(field: Widget, texts: list[str]) -> None:
    """Type or choose these values. With none, the field goes back to its default."""
    if not hasattr(field, "options"):
        field.value = "; ".join(texts)
        return
    offered = {value for _, value in field.options}
    if lacking := [(text, text) for text in texts if text not in offered]:
        field.options = [*field.options, *lacking]
    if isinstance(field.value, tuple):
        field.value = tuple(texts)
    elif texts:
        field.value = texts[0]
    else:
        field.index = 0


def _offer(field: Widget, options: list[tuple[str, str]]) -> list[str]:
    """Change a menu's options. Its choices stay if they can, and the others are returned."""
    several = isinstance(field.value, tuple)
    chosen = [value for value in (field.value if several else [field.value]) if value]
    kept = [value for value in chosen if value in {value for _, value in options}]
    field.options = options
    if several:
        field.value = tuple(kept)
    else:
        field.value = kept[0] if kept else options[0][1]
    return [value for value in chosen if value not in kept]


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(f"“{name}”" for name in names[:8])
    return shown + (f" and {len(names) - 8} more" if len(names) > 8 else "")
