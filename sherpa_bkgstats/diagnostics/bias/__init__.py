"""What the refits say of each method: bias, degrees of freedom, verdict and maps."""
