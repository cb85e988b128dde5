"""HTML in which all text is escaped, unless it was made here."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape, unescape
from importlib.resources import files
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
from latex2mathml.converter import convert_to_element
from matplotlib.figure import Figure

# A stored fit's equations are text from anywhere, so they get no links and no styles.
MATH_ATTRIBUTES = ("display", "mathvariant", "stretchy", "fence", "form", "accent", "width")
# Limits under a sum collide with it where there is no font for mathematics.
BESIDE = {"munder": "msub", "munderover": "msubsup"}


class Html(str):
    """Markup, which is not escaped again."""


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(str(p)) for p in parts))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """`name` may end in a class, as in "p.note"."""
    name, _, style = name.partition(".")
    pairs = attributes | ({"class": style} if style else {})
    start = name + "".join(f' {key}="{escape(str(value))}"' for key, value in pairs.items())
    return Html(
        f"<{start}>" if name in ("img", "meta") else f"<{start}>{joined(children)}</{name}>"
    )


def document(title: str, body: Iterable[Html]) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html((files(__package__) / "style.css").read_text(encoding="utf-8"))),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body), lang='en')}\n"


def bullets(items: Iterable[object], kind: str = "ul") -> Html:
    return tag(kind, *(tag("li", item) for item in items))


def noted(text: object, note: str) -> Html:
    """With a note on a line below it."""
    return joined([text, tag("small", note) if note else ""])


def table(
    titles: Sequence[object],
    rows: Iterable[Sequence[object]],
    *,
    words: int = 1,
    long: Sequence[int] = (),
    wide: bool = True,
) -> Html:
    """The first `words` columns hold words, and the rest numbers, of which some are `long`."""

    def row(cells: Sequence[object], kind: str) -> Html:
        first, *rest = cells
        styles = [kind if n < words else f"{kind}.number" for n in range(1, len(cells))]
        styles = [f"{s} long" if n in long else s for n, s in enumerate(styles, 1)]
        return tag("tr", tag("th", first), *map(tag, styles, rest))

    head = tag("thead", row(titles, "th")) if titles else ""
    body = tag("tbody", *(row(cells, "td") for cells in rows))
    return tag("div.scroll", tag("table.wide" if wide else "table", head, body))


def figure(
    caption: str, height: float, plot: Callable[..., object], *arguments: object, **options: object
) -> Html:
    """What `plot` draws on the axes `ax`."""
    canvas, data = Figure((6.0, height), layout="constrained"), io.BytesIO()
    plot(*arguments, ax=canvas.subplots(), **options)
    canvas.savefig(data, format="png", dpi=150, pil_kwargs={"compress_level": 3})
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return tag("figure", tag("img", alt=caption, src=source), tag("figcaption", caption))


def equation(latex: str) -> Html:
    """As MathML, or as its text if it cannot be read."""

    def markup(element: Element) -> Html:
        kept = {key: value for key, value in element.items() if key in MATH_ATTRIBUTES}
        name = BESIDE.get(element.tag, element.tag if element.tag.startswith("m") else "mrow")
        text = unescape(element.text or "")
        for before, child in pairwise(element):
            if (
                before.tag == "mo"
                and unescape(before.text or "") in ("(", "=")
                and child.tag == "mo"
            ):
                child.set("form", "prefix")
        text = "\N{TILDE OPERATOR}" if (name, text) == ("mo", "~") else text
        return tag(name, text, *map(markup, element), **kept)

    try:
        return markup(convert_to_element(latex.replace("\\log ", "\\log \\, "), display="block"))
    # The converter's errors have no common class.
    except Exception:
        return tag("code", latex)


def map_height(xy: np.ndarray) -> float:
    """Of a figure that fits a map of these points."""
    width, height = np.ptp(xy, axis=0)
    return float(np.clip(0.9 + 4.2 * height / (width or 1.0), 2.6, 5.4))


def number(value: float, whole: bool = False) -> str:
    """To three figures, or to a whole number."""
    if np.isnan(value):
        return ""
    whole = whole or value == 0 or 99.95 <= abs(value) < 1e9
    return (f"{value:,.0f}" if whole else f"{value:#.3g}").replace("-", "\N{MINUS SIGN}")


def spread(draws: np.ndarray, whole: bool = False) -> tuple[str, str]:
    """The median and the 95% interval, as text."""
    lower, median, upper = (number(v, whole) for v in np.quantile(draws, [0.025, 0.5, 0.975]))
    return median, f"{lower} to {upper}"


def in_words(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def level(value: object) -> str:
    """A covariate's value. Coordinates keep their digits."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.5g}"


def case_words(case: Mapping[str, object]) -> str:
    return in_words(f"{name} is {level(value)}" for name, value in case.items())
