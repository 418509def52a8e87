"""Plant models: named signals, validation, expressions, sampling and simulation."""
