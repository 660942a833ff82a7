"""The observed counts: their fits, their goodness, and the truth that simulations take."""
