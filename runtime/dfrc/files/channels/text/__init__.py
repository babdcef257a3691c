"""CSV and text: lines to cells, cells to tables, tables to complex matrices."""
