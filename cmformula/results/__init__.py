"""Tables, diagnostics, plots and the report."""
