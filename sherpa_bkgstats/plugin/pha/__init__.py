"""What an OGIP spectrum means: its bins, scales, backgrounds and responses."""
