"""A diagnoser that follows live data."""

from polydiag.service.live._watch import Watch
