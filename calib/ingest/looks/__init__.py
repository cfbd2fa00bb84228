"""How a workbook shows its cells, which calamine does not tell: one module for each format."""
