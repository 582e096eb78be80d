"""The page of a run, a plan or a survey."""
