"""Which of several linear models holds."""

from polydiag.methods.model_detection._design import design_detection
