"""Text, markup, plots and the report, from plain tables and notes."""
