"""The numeric variables of MATLAB's format 7.3, which is HDF5 with each array transposed."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from spreadwave.limits import MAX_FILE_BYTES
from spreadwave.readers.text import too_large

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


def hdf5_variables(path: Path, data: bytes) -> dict[str, Any]:
    bytes_left = MAX_FILE_BYTES

    def own(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is absent, or a link")
        return group[name]

    def read(dataset: Any) -> np.ndarray:
        nonlocal bytes_left
        if dataset.external or dataset.is_virtual:
            raise ValueError("a variable is stored in another file")
        bytes_left -= dataset.nbytes
        if bytes_left < 0:
            raise too_large(path, MAX_FILE_BYTES, unpacked=True)
        return np.asarray(dataset[()])

    arrays = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        for name in file:
            item = own(file, name)
            kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
            if not kind.startswith(_NUMERIC_CLASSES) or item.attrs.get("MATLAB_empty", 0):
                continue
            if isinstance(item, h5py.Dataset):
                arrays[name] = read(item).T
                continue
            starts = read(own(item, "jc")).astype(np.int64)
            values, rows = (read(own(item, key)) if starts[-1] else np.zeros(0) for key in ("data", "ir"))
            shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
            arrays[name] = csc_array((values, rows.astype(np.int64), starts), shape=shape)
    return arrays
