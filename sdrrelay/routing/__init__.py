"""Route choice: from measured links to an ordered route and its scenario."""
