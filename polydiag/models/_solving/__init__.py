"""From equations to statements: what simulation and residual generators both need."""
