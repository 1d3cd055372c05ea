"""Verdicts become a CSV, or a page that can be handed on and checked."""

from credid.reports.batches import Entry, current_coverage
from credid.reports.pages import Report, is_report, write_report
from credid.reports.spreadsheets import csv_header, csv_row

__all__ = ["Entry", "Report", "csv_header", "csv_row", "current_coverage", "is_report", "write_report"]
