"""What the book's chapters share: style, figures, tables, stored studies and verdicts. Private."""

from zilib._book.chapter import Chapter, all_verdicts
from zilib._book.comparisons import plot_comparison, tabulate_comparison
from zilib._book.figures import COLOURS, WIDTH, figure, setup
from zilib._book.kernels import finite_differences, generated_code
from zilib._book.markdown import fold, notice, number, table
from zilib._book.stored import StaleResultsError

__all__ = [
    "COLOURS",
    "WIDTH",
    "Chapter",
    "StaleResultsError",
    "all_verdicts",
    "figure",
    "finite_differences",
    "fold",
    "generated_code",
    "notice",
    "number",
    "plot_comparison",
    "setup",
    "table",
    "tabulate_comparison",
]
