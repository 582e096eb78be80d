"""The command line: its arguments, progress displays, tables and exit statuses."""
