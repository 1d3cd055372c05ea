"""A batch of verdicts becomes something to hand on: a table for a spreadsheet, or one page that can be checked."""
