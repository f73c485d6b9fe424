"""What a fit leaves on disk: the posterior file, the tables and the report."""
