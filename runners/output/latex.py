"""Tables as LaTeX that pdflatex compiles with only booktabs loaded. Whatever users wrote stays text."""

import unicodedata
from collections.abc import Sequence

from runners.output.formats import Display

_COMMANDS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*`"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# By Unicode's name for each. A Greek letter is found by its name too.
_MATHS = {
    "ALMOST EQUAL TO": r"\approx",
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "INFINITY": r"\infty",
    "LESS-THAN OR EQUAL TO": r"\leq",
    "MINUS SIGN": "-",
    "MULTIPLICATION SIGN": r"\times",
    "NOT EQUAL TO": r"\neq",
    "PLUS-MINUS SIGN": r"\pm",
    "RIGHTWARDS ARROW": r"\rightarrow",
    "SQUARE ROOT": r"\surd",
    "SUPERSCRIPT TWO": "^2",
    "GREEK SMALL LETTER EPSILON": r"\varepsilon",
    "GREEK SMALL LETTER LAMDA": r"\lambda",
    "GREEK CAPITAL LETTER LAMDA": r"\Lambda",
}
_SMALL_GREEK = "alpha beta gamma delta zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon phi chi psi omega"
_CAPITAL_GREEK = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHS |= {f"GREEK SMALL LETTER {name.upper()}": "\\" + name for name in _SMALL_GREEK.split()}
_MATHS |= {f"GREEK CAPITAL LETTER {name.upper()}": "\\" + name for name in _CAPITAL_GREEK.split()}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING CEDILLA}": "c",
}
_KNOWN_TO_PDFLATEX = "ßæÆøØœŒłŁ¡¿£€°§…“”\N{EN DASH}\N{EM DASH}\u2018\u2019\N{LATIN SMALL LETTER DOTLESS I}"
# Any other character needs a font that pdflatex lacks. It shows the character's number, and XeLaTeX the character.
_OTHER = r"\unicodechar"
_DEFINE_OTHER = r"\providecommand{\unicodechar}[2]{\ifdefined\Umathchar#1\else{[U+#2]}\fi}"


def latex(table: Display) -> str:
    alignment = "l" * table.label_columns + "r" * (len(table.header) - table.label_columns)
    caption = _text(" ".join([f"{table.title}.", *table.notes]))
    body = [
        r"\centering\scriptsize\setlength{\tabcolsep}{2pt}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _line(table.header),
        r"\midrule",
        *map(_line, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    if any(_OTHER in line for line in body):
        body.insert(0, _DEFINE_OTHER)
    return "\n".join([r"\begin{table}", *body, r"\end{table}"]) + "\n"


def _line(cells: Sequence[str]) -> str:
    line = " & ".join(map(_text, cells)) + r" \\"
    return "{}" + line if line.startswith("(") else line  # A rule of booktabs would take it for an argument.


def _text(value: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", value)))


def _character(char: str) -> str:
    if not char.isprintable():
        return " "
    if char.isascii() or char in _KNOWN_TO_PDFLATEX:
        return _COMMANDS.get(char, char)
    name = unicodedata.name(char, "")
    if name in _MATHS:
        return rf"\ensuremath{{{_MATHS[name]}}}"
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
        return letter
    return f"{_OTHER}{{{char}}}{{{ord(char):04X}}}"
