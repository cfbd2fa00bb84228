"""The words on a plot, set by Pillow.

matplotlib spends two thirds of a small plot's time on its text, ticks and legend. The same words
recur from plot to plot, so here each is set once and then stamped. Nor is any read as mathematics.
"""

from functools import cache, lru_cache
from typing import NamedTuple

from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

DPI = 160
_FONT = "DejaVu Sans"  # comes with matplotlib
_FALLBACK_FONTS = (
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Leelawadee UI",
    "Arial Unicode MS",
    "Noto Sans CJK JP",
)
_HALO = 2  # pixels


class Label(NamedTuple):
    """One line of text. Its place is in pixels from the top left, and its size in points."""

    text: str
    x: float
    y: float
    size: float
    colour: str
    align: float = 0.5  # the share of its length that lies before `x`; it is centred on `y`
    upright: bool = False  # read from below, and centred both ways

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Its left, top, right and bottom."""
        width, height = _stamp(self.text, self.size, self.upright).size
        left, top = round(self.x - self.align * width), round(self.y - height / 2)
        return left, top, left + width, top + height


def letter(image: Image.Image, labels: list[Label], *, halo: bool = False) -> None:
    """Write on `image`. A halo of white keeps a label legible over what is drawn."""
    for label in labels:
        stamp, (left, top, _, _) = _stamp(label.text, label.size, label.upright), label.box
        if halo:
            for across in range(-_HALO, _HALO + 1):
                for down in range(-_HALO, _HALO + 1):
                    image.paste("white", (left + across, top + down), stamp)
        image.paste(label.colour, (left, top), stamp)


def width_of(text: str, size: float) -> int:
    return _stamp(text, size, False).width


def fitted(text: str, size: float, room: float) -> str:
    """Return a user's text on one line, cut in the middle to fit `room` pixels.

    A character that no font has shows its code point.
    """
    text = " ".join((text[:100] + text[100:][-100:]).split())
    missing = _missing(text, _family_for(text))
    shown = text = "".join(f"[U+{ord(c):04X}]" if c in missing else c for c in text)
    keep = len(text)
    while (excess := width_of(shown, size) / room) > 1 and keep > 4:
        keep = min(keep - 1, int(keep / excess))
        shown = f"{text[: keep // 2]}…{text[len(text) - keep // 2 :]}"
    return shown


@lru_cache(maxsize=1024)
def _stamp(text: str, size: float, upright: bool) -> Image.Image:
    font, pixels = _font(_family_for(text), size), size * DPI / 72
    mask = Image.new("L", (int(font.getlength(text)) + 2, round(1.25 * pixels)))
    ImageDraw.Draw(mask).text((1, 0.97 * pixels), text, 255, font, anchor="ls")
    return mask.transpose(Image.Transpose.ROTATE_90) if upright else mask


def _family_for(text: str) -> str:
    if not _missing(text, _FONT):
        return _FONT
    installed = set(font_manager.get_font_names())
    families = [_FONT, *(family for family in _FALLBACK_FONTS if family in installed)]
    return min(families, key=lambda family: len(_missing(text, family)))


def _missing(text: str, family: str) -> set[str]:
    font = font_manager.get_font(_path(family))
    return {c for c in text if not font.get_char_index(ord(c))}


@cache
def _path(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@cache
def _font(family: str, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(_path(family)), size * DPI / 72)
