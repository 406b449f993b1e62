"""Picks a few cases at which to try a model."""

from collections.abc import Mapping

import numpy as np

from spreadwave.model.formulas.formula import distinct_rows


def spanning_rows(columns: Mapping[str, np.ndarray], count: int) -> list[dict[str, float]]:
    """About `count` different rows of a table, among them those with each column's least and most."""
    if not columns:
        return [{}]
    rows = distinct_rows(list(columns.values()))[0]
    spread = np.linspace(0, len(rows) - 1, min(len(rows), count)).round().astype(int)
    picks = np.unique([*spread, *rows.argmin(axis=0), *rows.argmax(axis=0)])
    return [dict(zip(columns, row, strict=True)) for row in rows[picks]]
