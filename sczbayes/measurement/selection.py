"""The key `select`: which values of a column a row needs."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..io.delimited import plain

_TRUTH = {True: ("true", "t", "yes", "y", "1", "1.0"), False: ("false", "f", "no", "n", "0", "0.0")}


@dataclass(frozen=True)
class Criterion:
    """Either some values, or a range that includes its ends."""

    values: tuple[bool | int | float | str, ...] = ()
    low: float = -np.inf
    high: float = np.inf

    @property
    def takes_text(self) -> bool:
        return any(isinstance(value, str | bool) for value in self.values)

    def met_by(self, column: np.ndarray, where: str) -> np.ndarray:
        """(row,) from a column that may be masked. A missing value meets nothing."""
        present, values = ~np.ma.getmaskarray(column), np.ma.getdata(column)
        if values.dtype.kind in "SUO":
            if not self.takes_text:
                raise InputError(f'{where} holds text. Select it by values in quotes, such as ["N", "S"].')
            words, place = np.unique(np.char.strip(values.astype(str)), return_inverse=True)
            return present & np.array([self._is_word(word) for word in words], bool)[place]
        if any(isinstance(value, str) for value in self.values):
            raise InputError(f"{where} holds numbers. Select it by values without quotes.")
        # Python's numbers take the column's precision, so that a single-precision 0.1 equals 0.1.
        if self.values:
            return present & np.any([values == value for value in self.values], axis=0)
        return present & (values >= self.low) & (values <= self.high)

    def _is_word(self, word: str) -> bool:
        return any(
            plain(word) in _TRUTH[value] if isinstance(value, bool) else word == str(value).strip()
            for value in self.values
        )
