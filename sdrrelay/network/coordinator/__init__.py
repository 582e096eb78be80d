"""The coordinator: it surveys the chain, and `rounds` then leads the relay phase."""
