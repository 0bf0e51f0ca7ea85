"""Proposals as they are handed over: one page, or one workbook."""
