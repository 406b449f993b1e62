"""Tables that are not the sample of distances that they are taken for."""

import re
from collections.abc import Collection

from spreadwave.errors import InputError
from spreadwave.readers.doubts import doubt
from spreadwave.readers.tables.cells import Row, Table, is_number, listed, quoted
from spreadwave.readers.tables.records import Records

TRAP_ADVICE = (
    "Give `weights` instead of `counts`: each catch divided by its effort, times the area of the ring that "
    "its distance stands for (on a line, the width of the band), scaled to sum to 1."
)

_EFFORT = re.compile(r"effort|area|surface|n?traps|^traps?$|trap ?(?:id|days|nights|hours|size)|quadrats|m2$")
_PER_AREA = re.compile(r"per.m2|/ ?m2")
_NUMBER = r"[0-9]*[.,]?[0-9]+"
_CLASS = re.compile(
    rf"(?:-?{_NUMBER} ?(?:[-\u2013\u2014]|to) ?<?-?{_NUMBER}|[<>\u2264\u2265]=? ?{_NUMBER}|{_NUMBER} ?\+"
    rf"|[(\[]-?{_NUMBER}[,;] ?-?{_NUMBER}[)\]])(?: ?[ck]?m)?"
)


def refuse_classes(table: Table, rows: list[Row], column: int) -> None:
    for row in rows:
        cell = row.at(column)
        if not is_number(cell) and _CLASS.fullmatch(str(cell)):
            raise InputError(
                f"{table.place(row, column)}: {quoted(cell)} is a class of distances. Use the midpoint of "
                "each class (2.5 for 0-5), with the numbers in the classes as `counts`. An open class "
                "needs a distance of your choosing, and the speed is sensitive to it."
            )


def check_trap_counts(records: Records, used_columns: Collection[int]) -> None:
    others = [name for column, name in enumerate(records.names) if column not in used_columns]
    efforts = [x for x in others if _EFFORT.search(x.casefold()) and not _PER_AREA.search(x.casefold())]
    if efforts:
        doubt(
            f"{records.table.source}: `counts` stands beside {listed(efforts)}, so these may be trap "
            "catches. They measure density, and are no sample of distances: the speed may be far off. "
            f"{TRAP_ADVICE}"
        )
