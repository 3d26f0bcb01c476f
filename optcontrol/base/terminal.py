"""Text for streams that lack some of its characters, as a pipe on Windows does."""

from __future__ import annotations

import re
import unicodedata

_SPELT_OUT = {
    "→": "->", "−": "-", "≤": "<=", "≥": ">=", "∞": "inf", "√": "sqrt", "∫": "integral", "Ω": "ohm",
    "°": "deg", "µ": "u", "μ": "u", "×": "x", "·": "*", "²": "^2", "³": "^3", "±": "+/-",
}  # fmt: skip
_SYMBOL = re.compile(f"[{''.join(_SPELT_OUT)}]|(?<![Ͱ-Ͽ])[Ͱ-Ͽ](?![Ͱ-Ͽ])")  # or a Greek letter that stands alone


def encodable(text: str, encoding: str | None) -> str:
    """The text, with each character that the encoding lacks spelt out."""
    if text.isascii() or encoding is None:
        return text
    return "".join(c if c.encode(encoding, errors="ignore") else _spelt_out(c) for c in text)


def portable(text: str) -> str:
    """The text with its symbols in forms that the Western code page has. Words in other scripts are kept."""
    return _SYMBOL.sub(lambda symbol: encodable(symbol[0], "cp1252"), text)


def _spelt_out(character: str) -> str:
    if character in _SPELT_OUT:
        return _SPELT_OUT[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK") and " WITH " not in name:
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return letter.lower() if character.islower() else letter.title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", errors="ignore")
    return (plain or character.encode("ascii", errors="backslashreplace")).decode()
