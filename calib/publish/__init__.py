"""What people and other programs read: tables, workbook, plots, report and models."""
