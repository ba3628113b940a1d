"""The report: one HTML file that works offline."""

from cgad.report.content import Backdrop
from cgad.report.page import write_report

__all__ = ["Backdrop", "write_report"]
