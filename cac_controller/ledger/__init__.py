"""The database: tables, migrations and the event log. It is the truth; memory is a cache."""
