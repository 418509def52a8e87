"""Small numerical programs as data, printed as C or Python and run once a sample."""
