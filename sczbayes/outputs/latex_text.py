"""Any text as ASCII that LaTeX prints as it stands, with no package."""

import re
import unicodedata

_SIGNS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}",
    "Œ": r"\OE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--",
    "‘": "`", "’": "'", "“": "``", "”": "''", "\xa0": "~", "°": r"$^\circ$", "×": r"$\times$", "±": r"$\pm$",
    "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$", "·": r"$\cdot$", "′": "$'$", "″": "$''$",
    "ℓ": r"$\ell$", "²": "$^2$", "³": "$^3$", "—": "---",
    "µ": r"$\mu$", "λ": r"$\lambda$", "Λ": r"$\Lambda$",
}  # fmt: skip
# These are not in LaTeX's default font encoding, but it knows where to find them.
_SIGNS |= {
    letter: rf"\UseTextSymbol{{T1}}{{\{name}}}"
    for letter, name in zip("ðÐþÞđĐ", ("dh", "DH", "th", "TH", "dj", "DJ"), strict=True)
}
_SIGNS |= {
    letter: f"$\\{name.lower() if letter.islower() else name.capitalize()}$"
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
    for name in unicodedata.name(letter).split()[-1:]
}
_ACCENTS = {
    "\u0300": "\\`", "\u0301": "\\'", "\u0302": r"\^", "\u0303": r"\~", "\u0304": r"\=", "\u0306": r"\u",
    "\u0307": r"\.", "\u0308": '\\"', "\u030a": r"\r", "\u030b": r"\H", "\u030c": r"\v", "\u0323": r"\d",
    "\u0326": r"\textcommabelow", "\u0327": r"\c", "\u0328": r"\UseTextAccent{T1}{\k}",
}  # fmt: skip


def latex_text(text: str) -> str:
    """Scripts that LaTeX has no commands for, such as Chinese, are left to XeLaTeX and LuaLaTeX.

    pdfLaTeX would stop at them, so it prints their code points.
    """
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", text), re.DOTALL)
    return "".join(map(_letter, letters))


def _letter(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if not letter.isprintable():
        return "?"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and (not marks or base.isalpha()) and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"{_ACCENTS[mark]}{{{base}}}"
        return base
    characters = "".join(rf'\char"{ord(character):X}{{}}' for character in letter)
    codes = "".join(f"[U+{ord(character):04X}]" for character in letter)
    return rf"\ifdefined\Umathchar{characters}\else{codes}\fi{{}}"
