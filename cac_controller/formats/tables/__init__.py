"""Calls, links and hoses in rows and columns: CSV and workbooks."""
