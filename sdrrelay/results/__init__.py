"""The files that jobs store. Each JSON file has one model, which its writer and readers share."""
