"""Linear models with bounded uncertainty."""

from polydiag.models.uncertain._model import UncertainModel, with_bounded_noise
