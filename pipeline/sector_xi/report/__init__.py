"""A release in; the HTML page, the workbook and the CSV files out."""
