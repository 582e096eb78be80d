"""Putting the user's own labels on figures that are to be exported."""

import re
from collections.abc import Iterator, Mapping, Sequence

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from sdrrelay.errors import InputError
from sdrrelay.inputs.parsing.convert import closest
from sdrrelay.output.cells import first_few, printable
from sdrrelay.output.plots import plain_text
from sdrrelay.reports.fitting import titles
from sdrrelay.reports.words import label

AXES = ("x", "y")

_SHORTENED_TO = range(9, 61)  # every length to which a figure may have shortened a long name
_MOST_LISTED = 20


def relabel(figures: Sequence[Figure], labels: Mapping[str, str]) -> None:
    """Each key is `x`, `y` or a text that is drawn. Raises `InputError` if no figure has it."""
    labels = {str(name): plain_text(printable(str(text))) for name, text in labels.items()}
    axis_labels = {axis: labels.pop(axis) for axis in AXES if axis in labels}
    if axis_labels and len(figures) > 1:
        raise InputError(
            "the labels x and y are for a single figure; choose it with --only, or give the "
            'present label in place of the letter, as in "Time (s)=t (s)"'
        )
    texts = [text for figure in figures for text in _texts(figure)]
    axes = [axis for figure in figures for axis in _named_axes(figure)]
    drawn = [t.get_text() for t in (*texts, *(t for axis in axes for t in axis.get_ticklabels()))]
    for name in labels:
        if not name.strip() or not any(map(_pattern(_forms(name)).search, drawn)):
            raise InputError(_not_drawn(name, drawn))

    if new := {form: text for name, text in labels.items() for form in _forms(name)}:
        pattern = _pattern(list(new))

        def renamed(text: Text) -> str:
            return pattern.sub(lambda found: new[found[0].replace("\n", " ")], text.get_text())

        for text in texts:
            text.set_text(renamed(text))
        for axis in axes:
            axis.set_ticks(axis.get_ticklocs(), [renamed(text) for text in axis.get_ticklabels()])
    for letter, content in axis_labels.items():
        _label_axis(figures[0], letter, content)


def _label_axis(figure: Figure, letter: str, text: str) -> None:
    """Set the first panel's x or y label, and that of any other panel with the same label."""
    labels = [(axes.xaxis if letter == "x" else axes.yaxis).label for axes in figure.axes]
    present = next(filter(None, (own.get_text() for own in labels)), "")
    if figure.axes[-1].get_label() == "<colorbar>" and not labels[0].get_text():
        present = "" if letter == "y" else present  # a colour scale's title is not the y label
    for own in labels:
        if own.get_text() == present and (present or own is labels[0]):
            own.set_text(text)


def _forms(name: str) -> list[str]:
    forms = [plain_text(printable(name)), *(label(name, limit) for limit in _SHORTENED_TO)]
    return list(dict.fromkeys(forms))


def _pattern(forms: Sequence[str]) -> re.Pattern[str]:
    """Whole names only: `direct` is not a part of `direct-reuse`."""
    choices = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
    choices = choices.replace(re.escape(" "), "[ \n]")  # a long label may have been wrapped
    return re.compile(rf"(?<![\w.:-])(?:{choices})(?![\w-]|[.:]\w)")


def _texts(figure: Figure) -> Iterator[Text]:
    for legend in figure.legends:
        yield from legend.get_texts()
    for axes in figure.axes:
        yield from (axes.xaxis.label, axes.yaxis.label, *titles(axes), *axes.texts)


def _named_axes(figure: Figure) -> Iterator[Axis]:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_locator(), FixedLocator):
                yield axis


def _not_drawn(name: str, drawn: Sequence[str]) -> str:
    known = [
        printable(text.replace(r"\$", "$"))
        for text in dict.fromkeys(drawn)
        if re.search("[a-z]", text)
    ]
    match = closest(name, known)
    listed = ", ".join(first_few([repr(text) for text in known], _MOST_LISTED))
    advice = f"did you mean {match!r}?" if match else f"use x, y or one of {listed}"
    return f"no exported figure has the label {name!r}; {advice}"
