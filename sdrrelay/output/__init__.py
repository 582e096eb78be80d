"""The style of all plots, and the escaping of users' text for CSV files and terminals."""
