"""From what a source says, whenever it says it, to whole samples in order."""

from polydiag.service.live.samples._grid import RESTART, Grid, GridRule, Sample
from polydiag.service.live.samples._readings import Item, Reading, Remark, Vocabulary
