"""What methods produce: residual generators, decision rules, the diagnoser and its result."""
