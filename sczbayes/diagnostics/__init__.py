"""What the draws say about the fit: checks, predictive draws and goodness at every scale."""
