"""Reads calls, links and hoses from CSV files and workbooks."""
