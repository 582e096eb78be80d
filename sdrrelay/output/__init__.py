"""The plot style, and text that is safe in cells and terminals."""
