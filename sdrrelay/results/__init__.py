"""One typed model for each stored file, which its writer and its readers share."""
