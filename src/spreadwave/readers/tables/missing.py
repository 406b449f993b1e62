"""Missing values: the codes that the user declares, and numbers that look like such codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from spreadwave.errors import InputError
from spreadwave.readers.tables.cells import Row, Table, folded, is_missing, is_number, quoted

# These can name a state, as in "none", "mild", "severe".
_NAMES_AMONG_LABELS = ("none", "nil")
# Hardly ever measurements. The last are the ends of 16-bit integers.
_SURE_CODE = re.compile(r"-9{3,}(\.9+)?|-99\.9+|9{4,}(\.9+)?|999\.9+|-(7{4,}|8{4,})|-3276[78]|32767|65535")
_POSSIBLE_CODE = re.compile(r"-9+(\.9+)?|99+(\.9+)?|-?(7{3,}|8{3,})(\.[78]+)?|-(77|88)(\.[78]+)?")
_FILL_VALUE = 1e20  # Gridded data mark gaps with 1e20, 9.97e36 or -3.4e38.
_SINGLE_PRECISION = ".7g"  # -99.99 comes out of such files as -99.98999786.


@dataclass(frozen=True)
class Missing:
    """The `missing` option. An empty list of codes says that every number is data."""

    codes: tuple[float | str, ...] | None = None
    drop: bool = False

    @classmethod
    def from_option(cls, option: object, place: str) -> "Missing":
        if isinstance(option, dict) and set(option) <= {"codes", "drop"}:
            codes, drop = option.get("codes", []), option.get("drop", False)
            codes = codes if isinstance(codes, list) else [codes]
            if isinstance(drop, bool) and all(type(code) in (int, float, str) for code in codes):
                return cls(tuple(map(_as_code, codes)) if "codes" in option else None, drop)
        raise InputError(
            f'{place}: got {quoted(option)}. Write it as {{ codes = [-999, "---"], drop = true }}; '
            "either key may be left out."
        )

    def covers(self, table: Table, row: Row, column: int, *, among_labels: bool = False) -> bool:
        cell = row.at(column)
        if is_number(cell):
            return bool(self.codes) and _as_code(table.number(row, column)) in (self.codes or ())
        text = folded(cell)
        # An infinite distance is a fault to correct, not a lost seed.
        is_value = "inf" in text or (among_labels and text in _NAMES_AMONG_LABELS)
        return text in (self.codes or ()) or (is_missing(cell) and not is_value)


def _as_code(code: float | str) -> float | str:
    try:
        number = float(code.replace(",", ".").replace("\u2212", "-") if isinstance(code, str) else code)
    except (ValueError, OverflowError):
        return folded(str(code))
    return float(format(number, _SINGLE_PRECISION))


def likely_codes(values: Sequence[float]) -> list[int]:
    """The positions of the values that look like codes. Short ones, such as -9 or 99, must stand apart."""
    texts = {value: format(value, _SINGLE_PRECISION) for value in set(values)}
    codes = {x for x, text in texts.items() if _SURE_CODE.fullmatch(text) or abs(x) >= _FILL_VALUE}
    possible = {x for x, text in texts.items() if _POSSIBLE_CODE.fullmatch(text)} - codes
    if others := texts.keys() - codes - possible:
        low, high = min(others), max(others)
        margin = (high - low) / 2
        codes |= {x for x in possible if not low - margin <= x <= high + margin or x < 0 <= low}
    return [position for position, value in enumerate(values) if value in codes]
