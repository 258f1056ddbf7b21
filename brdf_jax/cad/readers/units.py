"""Units of length, for the files that name none. Nothing heavy is imported here."""

from brdf_jax.runtime.errors import BrdfError

UNITS = {"um": 0.001, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8}
"""In millimetres."""
UNIT_HELP = f"The unit of files that name none, such as STL and OBJ: {', '.join(UNITS)}."
_SPELLINGS = {
    "um": ("µm", "μm", "micron", "micrometre", "micrometer"),
    "mm": ("millimetre", "millimeter"),
    "cm": ("centimetre", "centimeter"),
    "m": ("metre", "meter"),
    "in": ("inch", "inches"),
    "ft": ("foot", "feet"),
}


def unit_symbol(unit: str) -> str:
    """The key of `UNITS` for a unit's symbol or name, such as `in`, `inch` or `Inches`."""
    word = str(unit).strip().lower()
    for symbol, names in _SPELLINGS.items():
        if word == symbol or word in names or word.removesuffix("s") in names:
            return symbol
    raise BrdfError(f"the unit is {unit!r}; give one of {', '.join(UNITS)}.")
