"""A figure that a notebook shows once."""

from matplotlib import get_backend, pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """Jupyter shows a cell's value, and then every figure that pyplot still holds.

    So a figure that is shown as a value leaves pyplot. It can still be changed and saved.
    """

    def _repr_html_(self) -> str | None:
        if get_backend().endswith("inline"):
            pyplot.close(self)
        return super()._repr_html_()
