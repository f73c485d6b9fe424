"""What every method returns, and what it means."""
