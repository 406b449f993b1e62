import os

import pytest

# The tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # Tests of several workers ask for them by number.
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture
def workbook(tmp_path):
    import openpyxl  # It loads numpy, which must come after the settings above.

    def workbook(file="a.xlsx", **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / file)
        return tmp_path / file

    return workbook
