"""Arrays as the plain values that JSON can hold."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def with_nulls(values: ArrayLike) -> Any:
    """Numbers or nested lists of them, with None for any that is not finite."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def plain_fields(result: object) -> dict[str, Any]:
    """Each field of a dataclass of arrays, by its name."""
    return {name: with_nulls(values) for name, values in vars(result).items()}


def as_rows(entries: dict[str, Any], prefix: str) -> list[dict[str, Any]]:
    """Take out the entries whose names begin with `prefix`, and return them as a table's rows."""
    names = [name for name in entries if name.startswith(prefix)]
    columns = {name.removeprefix(prefix): entries.pop(name) for name in names}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def without_nan(value: Any) -> Any:
    """Nested dicts and lists, with None for any number that is not finite."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
