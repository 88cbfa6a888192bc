"""How names are written as mathematics, and the theory's own letters, which give way to the user's names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import sympy
from sympy import Symbol

from fem_rd.model.model import Model

# Each letter of the theory: the subscripts that it takes, and what stands for it where the user has taken it.
_LETTERS = {
    "k": ("[xyz]", "q"),
    "lambda": ("", r"\sigma"),
    "omega": ("", r"\Omega"),
    "t": ("", "s"),
    "h": ("", r"\eta"),
    "a": (r"\d+|j", "c"),
    "H": (r"\d+|m", r"\Delta"),
    "j": ("", "l"),
    "m": ("", "n"),
    **{constant: ("", rf"\mathrm{{{constant}}}") for constant in "ei"},
    **{matrix: (r"\d\d+", rf"\mathbf{{{matrix}}}") for matrix in "ABDIJLV"},
    "K": (r"\d+", r"\mathcal{K}"),
    "G": (r"\d+", r"\mathcal{G}"),
}


class Notation:
    """The symbols of one model's documents and figures, no two of which look alike."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        """`names` are those of the species and parameters."""
        self._written = Counter(map(name, names))

    @classmethod
    def of(cls, model: Model) -> "Notation":
        return cls([*model.declared, *(symbol.name for symbol in model.values)])

    def name(self, text: str) -> str:
        """A species or parameter. Those that would look alike, as D1 and D_1 do, are set as they were typed."""
        if self._written[name(text)] > 1 and text.isascii():
            return rf"\mathtt{{{text}}}".replace("_", r"\_")
        return name(text)

    def fill(self, template: str) -> str:
        """LaTeX with each letter of the theory put in its place, which is marked as in `@k` or `@lambda`."""
        return re.sub(r"@([A-Za-z]+)", lambda marked: self._letter(marked[1]), template)

    def _letter(self, usual: str) -> str:
        subscripts, other = _LETTERS[usual]
        for letter in (name(usual), other):
            if not any(re.fullmatch(rf"{re.escape(letter)}(_\{{({subscripts})\}})?", used) for used in self._written):
                return letter
        return rf"\tilde{{{name(usual)}}}"  # which no name can be


def name(text: str) -> str:
    """A species or parameter in mathematics: D1 is D₁, gamma is γ, and a word is upright."""
    stem, _, index = re.sub(r"^([^\d_]+)(\d+)$", r"\1_\2", text).partition("_")
    if not stem or text.endswith("_"):
        stem, index = text, ""
    return _word(stem) + (f"_{{{_word(index)}}}" if index else "")


def _word(text: str) -> str:
    spelling = unicodedata.name(text, "").lower().replace("lamda", "lambda").split() if len(text) == 1 else []
    if spelling[:1] == ["greek"]:
        text = spelling[-1].title() if "capital" in spelling else spelling[-1]
    if re.fullmatch(r"\\[A-Za-z]+", letter := sympy.latex(Symbol(text))):
        return str(letter)
    return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}".replace("_", r"\_")
