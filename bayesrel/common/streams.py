"""Text for a stream that is not UTF-8, as files and pipes on Windows are not."""

import codecs
import re
import sys

# An error handler for `str.encode`: a sign is spelt out, and any other character escaped.
SPELT = "bayesrel-spelt"
_SIGNS = {"∞": "inf", "−": "-", "–": "-", "×": "x", "±": "+/-", "·": "*", "²": "2", "…": "..."}
_SIGNS |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->"}
# Whole symbols, so that a Greek name from the log is left alone.
_SYMBOLS = {"Λ(": "Lambda(", "χ²": "chi²"}
_SYMBOL = re.compile("|".join(map(re.escape, _SYMBOLS)))


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lost = error.object[error.start : error.end]
    return "".join(_SIGNS.get(each) or ascii(each)[1:-1] for each in lost), error.end


codecs.register_error(SPELT, _spell)


def without_greek(text: str) -> str:
    """With our own symbols in Latin letters."""
    return _SYMBOL.sub(lambda found: _SYMBOLS[found[0]], text)


def for_stdout(text: str) -> str:
    """As it is, if standard output can hold it."""
    encoding = getattr(sys.stdout, "encoding", None)
    try:
        text.encode(encoding)  # type: ignore[arg-type]
    except UnicodeEncodeError:
        assert encoding
        return without_greek(text).encode(encoding, SPELT).decode(encoding)
    except (LookupError, TypeError):  # it holds text, not bytes
        pass
    return text
