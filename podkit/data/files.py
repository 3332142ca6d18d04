"""Reading a table from a file."""

import hashlib
import io
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from podkit.data.source import record_source
from podkit.errors import PodError


def read_table(
    source: str | os.PathLike[str] | BinaryIO,
    sheet: str | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file or an Excel workbook whose first row names the columns."""
    is_path = isinstance(source, str | os.PathLike)
    name = Path(str(source if is_path else getattr(source, "name", "the file"))).name
    try:
        data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            table = pd.read_excel(io.BytesIO(data), sheet_name=sheet or 0)
        else:
            table = pd.read_csv(
                io.BytesIO(data),
                encoding=encoding,
                decimal=decimal or ".",
                float_precision="round_trip",
            )
    except (OSError, ValueError) as error:
        raise PodError(f"Cannot read {name}: {error}") from None
    table.columns = table.columns.astype(str)
    digest = hashlib.sha256(data).hexdigest()
    record_source(table, name=name, sha256=digest, file_rows=np.arange(len(table)) + 2)
    return table
