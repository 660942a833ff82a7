"""Faint sources: detection, upper limits and the profiles behind them."""
