"""Users' text in a figure, in whichever installed font has its characters."""

from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from agentsim.errors import printable

_USUAL = "DejaVu Sans"
# For Chinese, Japanese and Korean: Linux's fonts, then those of macOS, then those of Windows.
_FALLBACKS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Hiragino Sans", "PingFang SC", "Apple SD Gothic Neo", "Arial Unicode MS"),
    *("Yu Gothic", "Microsoft YaHei", "Malgun Gothic"),
)


def families() -> list[str]:
    """matplotlib takes each character from the first of these that has it, and warns of any that is not installed."""
    installed = {font.name for font in fontManager.ttflist}
    return [_USUAL, *(family for family in _FALLBACKS if family in installed)]


def label(text: object, most: int = 44) -> str:
    """A character that every font lacks is spelt out, or names would all be boxes."""
    whole = printable(str(text))
    if needs_fallback(whole):
        fonts = families()
        whole = "".join(c if any(_has(font, c) for font in fonts) else ascii(c)[1:-1] for c in whole)
    return whole if len(whole) <= most else f"{whole[: most // 2 - 1]}…{whole[-(most // 2) :]}"


def needs_fallback(text: str) -> bool:
    return not text.isascii() and not all(char.isascii() or _has(_USUAL, char) for char in text)


@cache
def _has(family: str, char: str) -> bool:
    return bool(get_font(findfont(FontProperties(family=[family]))).get_char_index(ord(char)))
