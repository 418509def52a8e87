"""A diagnoser as C or Python source."""
