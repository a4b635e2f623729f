"""Named columns of numbers."""

import numpy as np

from ._arrays import Floats


class Table(dict[str, Floats]):
    """A dictionary of equally long arrays, which can also be read as attributes."""

    def __getattr__(self, name: str) -> Floats:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no column '{name}'; there are {', '.join(self)}") from None

    def to_csv(self) -> str:
        rows = np.column_stack(list(self.values())).tolist()
        return "".join(",".join(map(str, row)) + "\n" for row in [list(self), *rows])
