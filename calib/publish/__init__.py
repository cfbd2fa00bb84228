"""What a run leaves behind: tables, workbook, plots and report, in the run store."""
