"""The commands that advise before a job: check, converge and doctor."""
