"""Figures of a result. matplotlib is imported only when one is drawn."""

from ._figure import plot_result

__all__ = ["plot_result"]
