"""A model as fast tables, with the true model standing in wherever tables do not serve."""
