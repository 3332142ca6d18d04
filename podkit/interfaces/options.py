"""The one table of options behind the flags of `podkit fit` and the fields of the form.

An option is named after the Python argument that it sets, and applies to the methods that have
that argument. To add one, add a row. Only the standard library is imported, so `--help` is quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from inspect import signature
from typing import Literal

from podkit import public
from podkit.reports.request import ABOUT

# What the user gave, as they typed it: one text, several, or True for a switch.
Given = Mapping[str, str | list[str] | bool]

METHODS = {
    "berens": "Berens (signal, normal scatter)",
    "binomial_berens": "Binomial-Berens (any scatter)",
    "quantile_regression": "Quantile regression",
    "hit_miss": "Hit/miss",
    "polynomial_chaos": "Polynomial chaos (simulator)",
    "kriging": "Kriging (simulator)",
}
BOUNDS = {
    "berens": ["handbook", "likelihood", "exact", "simulation", "wald", "cheng-iles", "bootstrap"],
    "binomial_berens": ["binomial"],
    "quantile_regression": ["bootstrap"],
    "hit_miss": ["handbook", "likelihood", "wald"],
    "polynomial_chaos": ["coefficients"],
    "kriging": ["paths"],
}

Kind = Literal[
    "column",  # one column
    "columns",  # a column for each inspector: the flag is repeated
    "list",  # any number of columns
    "texts",  # the flag is repeated
    "text",
    "number",
    "reading",  # a number, or text with the signal's unit
    "estimate",  # a number or a word
    "count",
    "probability",
    "switch",
    "tristate",  # auto, on or off
    "file",
]


@dataclass(frozen=True)
class Option:
    name: str
    label: str  # of the form's field
    kind: Kind
    metavar: str
    help: str
    # Whose argument it is. `analysis` itself deals with those that are its "own".
    to: Literal["method", "read_table", "own", "report"] = "method"
    # The form's menu, from what would be typed to its label. "" stands for the default.
    menu: Mapping[str, str] = field(default_factory=dict)
    hint: str = "none"  # shown in an empty field
    needs: tuple[str, ...] = ()  # an own option applies to a method with any of these arguments
    on: bool = True  # the argument's value when a switch is given

    @property
    def flag(self) -> str:
        name = self.name.replace("_", "-")
        return f"--{name}" if self.on else f"--no-{name}"

    @property
    def repeats(self) -> bool:
        return self.kind in ("columns", "list", "texts")


def _menu(default: str, *others: str, **labelled: str) -> dict[str, str]:
    return {"": default, **{name: name for name in others}, **labelled}


_ENCODINGS = _menu(
    "automatic", cp1252="Western", cp1250="Central European", cp1251="Cyrillic", cp1253="Greek",
    cp1254="Turkish", cp932="Japanese", cp936="Chinese", cp949="Korean",
)  # fmt: skip
_METAMODELS, _SIGNALS = ("inputs",), ("threshold",)

# The form shows the first group, and folds the others away.
GROUPS: dict[str, list[Option]] = {
    "The study": [
        Option("sheet", "Sheet", "texts", "NAME",
               "the workbook's sheet; several are stacked, with a column named sheet",
               "read_table"),
        Option("method", "Method", "text", "NAME",
               f"{', '.join(METHODS).replace('_', '-')}. Default: berens, or hit-miss with --hit",
               "own", METHODS),
        Option("size", "Size", "column", "COL", "the column of the flaws' true sizes"),
        Option("signal", "Signal", "columns", "COL",
               "the column of readings, or one for each inspector"),
        Option("hit", "Hit or miss", "columns", "COL",
               "the column of hits and misses, or one for each inspector"),
        Option("threshold", "Threshold", "reading", "T",
               "the signal above which a flaw is found, such as 200 or 40%",
               hint="such as 200 or 40%"),
        Option("noise_floor", "Noise floor", "reading", "X",
               "a reading at or below it counts as this or less"),
        Option("saturation", "Saturation", "reading", "X",
               "a reading at or above it counts as this or more"),
        Option("size_scale", "Size scale", "text", "SCALE",
               "linear, log, sqrt, or auto to let the data choose",
               menu={name: name for name in ("auto", "linear", "log", "sqrt")}),
        Option("signal_scale", "Signal scale", "estimate", "SCALE",
               "linear, log, sqrt, boxcox to let the data choose, or a Box-Cox λ",
               menu=_menu("linear", "log", "sqrt", "boxcox")),
    ],
    "Reading the file": [
        Option("header", "Column names", "switch", "", "the table has no row of column names",
               "read_table", _menu("in the file", on="there are none"), on=False),
        Option("transpose", "Each flaw has", "switch", "", "each flaw has a column, not a row",
               "read_table", _menu("a row", on="a column")),
        Option("hidden_rows", "Hidden rows", "text", "HOW",
               "read (default) or skip a workbook's hidden and filtered rows",
               "read_table", _menu("read, and warn", "read", "skip")),
        Option("decimal", "Decimal mark", "text", "MARK",
               "a point or a comma, if the file leaves it in doubt",
               "read_table", {"": "automatic", ".": "point", ",": "comma"}),
        Option("encoding", "Encoding", "text", "NAME", "a text file's encoding, such as cp1251",
               "read_table", _ENCODINGS),
    ],
    "Inspectors, factors and rows": [
        Option("flaw", "Flaw", "column", "COL",
               "which flaw a row is about, if flaws have several rows"),
        Option("specimen", "Specimen", "column", "COL",
               "the panel, weld or sensor that a flaw belongs to, or a crack that is read as it "
               "grows; the bound then holds for a new one"),
        Option("inspector", "Inspector", "column", "COL", "who took the reading"),
        Option("device", "Device", "column", "COL", "what it was taken with"),
        Option("factors", "Factors", "list", "COL",
               "other columns that move the response: numbers or categories"),
        Option("categories", "Coded factors", "list", "COL",
               "factors whose numbers are names, such as probes 1, 2 and 3, and not amounts"),
        Option("slopes", "Slope factors", "list", "COL",
               "factors that change the slope too, or the specimen or inspector if each has a "
               "slope of its own"),
        Option("at", "Hold them at", "texts", "COL=VALUE",
               "give the curve with a factor, or a simulator's input, held at a value",
               "own", hint="probe=A; depth=0.5", needs=("factors", "inputs")),
        Option("where", "Only rows with", "texts", "COL=VALUE",
               "use only these rows; any of one column's values will do, and != leaves rows out",
               "own", hint="probe=A; side=left"),
        Option("by", "A result for each", "columns", "COL",
               "fit the rows of each value alone, and give a table of results", "own"),
    ],
    "What the cells mean": [
        Option("missing_signal", "An empty signal is", "text", "HOW",
               "omit (default) empty cells, or censor them at the noise floor",
               menu=_menu("left out", censor="below the floor")),
        Option("missing_hit", "An empty cell is", "text", "HOW",
               "omit (default) empty cells, or count each as a miss",
               menu=_menu("left out", miss="a miss")),
        Option("hit_value", "Word for a hit", "text", "WORD",
               "the word that means found, such as fail in a column of pass and fail",
               hint="such as fail or reject"),
        Option("trials", "Trials", "column", "COL", "the number of trials, if a row counts hits"),
        Option("zero_size", "Size 0 is", "text", "HOW",
               "size 0 is a specimen with no flaw (blank) or a real size (fit)",
               menu=_menu("decide, and warn", blank="a blank specimen", fit="a real size")),
        Option("censored", "Marks < or >", "columns", "COL",
               "marks a signal as below or above its value; one column, or one for each signal"),
        Option("found_only", "The table lists", "switch", "",
               "the file lists only the flaws whose signal reached the threshold",
               menu=_menu("every flaw", on="found flaws only")),
        Option("falling", "A flaw's signal", "switch", "",
               "a flaw is found when its signal is below the threshold",
               menu=_menu("rises with size", on="falls with size")),
    ],
    "The model and its bound": [
        Option("pod", "POD", "probability", "P", "the POD of the quoted size (default: 90%)",
               "own", hint="90%"),
        Option("confidence", "Confidence", "probability", "P",
               "the one-sided confidence of its bound (default: 95%)", "own", hint="95%"),
        Option("bound", "Bound", "text", "NAME",
               "auto (default), or one such as handbook, which gives MIL-HDBK-1823A's figure",
               menu=_menu("auto")),
        Option("degree", "Degree", "count", "N",
               "2 lets the line of Berens or hit/miss bend; for polynomial chaos, its degree",
               hint="2 for a bend"),
        Option("scatter", "Scatter", "list", "HOW",
               "even (default), or what the scatter changes with: size, factors whose levels each "
               "have their own, or both"),
        Option("interactions", "The factors", "switch", "",
               "let the effect of each factor depend on the others",
               menu=_menu("add up", on="interact in pairs")),
        Option("link", "Link", "text", "NAME", "logit (default), probit, cloglog or loglog",
               menu=_menu("logit", "probit", "cloglog", "loglog")),
        Option("pod_floor", "POD floor", "estimate", "P", "the POD of tiny flaws, or estimate",
               hint="0, or estimate"),
        Option("pod_ceiling", "POD ceiling", "estimate", "P",
               "the POD of large flaws, or estimate", hint="1, or estimate"),
        Option("firth", "Firth's penalty", "tristate", "WHEN",
               "Firth's penalty: auto (default), on or off",
               menu=_menu("if separated", "on", "off")),
        Option("new_threshold", "New threshold", "reading", "T",
               "move the threshold after the fit, as when flaws were listed from a lower one",
               "own", needs=_SIGNALS),
        Option("draws", "Draws", "count", "N", "the draws of a simulated or bootstrap bound",
               hint="the default"),
        Option("seed", "Seed", "count", "N", "the seed of those draws (default: 0)", hint="0"),
    ],
    "A simulator's inputs": [
        Option("inputs", "Other inputs", "list", "COL",
               "the inputs other than the size, distributed in service as in the table"),
        Option("no_inputs", "Inputs", "switch", "", "the size is the only input",
               "own", _menu("the size and others", on="the size alone"), needs=_METAMODELS),
        Option("shares", "Their shares", "texts", "COL:A=P,B=P", "a category's shares in service",
               "own", hint="probe: A=0.7, B=0.3", needs=_METAMODELS),
        Option("service", "Service sample", "file", "FILE",
               "a sample of the inputs in service, one row each", "own",
               hint="service.csv", needs=_METAMODELS),
        Option("kernel", "Kernel", "text", "NAME",
               "kriging's: matern52 (default), matern32, matern12 or rbf",
               menu=_menu("Matérn 5/2", matern32="Matérn 3/2", matern12="Matérn 1/2", rbf="RBF")),
        Option("processor", "Processor", "text", "NAME",
               "where kriging runs: auto (default), cpu or cuda",
               "own", _menu("a GPU, if any", cpu="CPU", cuda="GPU"), needs=("kernel",)),
    ],
    "Units, requirement and noise": [
        Option("units", "Size unit", "text", "UNIT", "the size's unit: a label, and no conversion",
               "report", hint="such as mm"),
        Option("signal_units", "Signal unit", "text", "UNIT", "the signal's unit", "report",
               hint="such as mV", needs=_SIGNALS),
        Option("required", "Required size", "number", "SIZE",
               "the largest a90/95 that is allowed, in the size's unit", "report",
               hint="the largest a90/95 allowed"),
        Option("noise", "Noise file", "file", "FILE", "readings, or calls, where there is no flaw",
               "report", hint="noise.csv"),
        Option("noise_sheet", "Noise sheet", "text", "NAME",
               "the sheet with the noise, in that file or else in the study's", "report"),
        Option("noise_column", "Noise column", "text", "COL",
               "the column of noise, in that file or sheet or else in the study's table", "report"),
        Option("false_calls", "False calls", "text", "CALLS/SITES",
               "the calls that were made at sites with no flaw, such as 3/150", "report",
               hint="such as 3/150"),
    ],
    "The report's text": [
        Option("about", "Other details", "texts", "KEY=TEXT",
               f"text for the report; KEY is {', '.join(ABOUT)} or a name of your own", "report",
               hint="Gain=42 dB; Couplant=gel"),
    ],
}  # fmt: skip
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def method_of(given: Given) -> str:
    """The name of the function that the options ask for."""
    default = "hit_miss" if "hit" in given else "berens"
    return str(given.get("method") or default).replace("-", "_")


def applies(option: Option, method: str) -> bool:
    arguments = signature(public.load(method)).parameters
    if option.to != "method":
        return not option.needs or any(name in arguments for name in option.needs)
    # Kriging's `device` is its processor, and not a column.
    return option.name in arguments and (option.name, method) != ("device", "kriging")
