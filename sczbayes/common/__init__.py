"""What every layer shares: the type of an array, and the schema of settings files."""
