"""Draw the figures for the paper that a recipe declares, and show them in the report."""

from erpflow.report.paper_figures.showing import PaperFigure, paper_figure

__all__ = ["PaperFigure", "paper_figure"]
