"""Finding the table on a sheet: its headings, its blocks, the facts around it, and its rows."""
