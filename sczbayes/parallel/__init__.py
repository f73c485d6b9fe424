"""The processors of this machine, and clusters of others."""
