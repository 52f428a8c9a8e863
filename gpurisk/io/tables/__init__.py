"""Any file or DataFrame as a table of cells, numbers and dates."""
