"""Where live data come from."""

from polydiag.service.live.sources._choice import source_at
from polydiag.service.live.sources._network import Security
from polydiag.service.live.sources._source import Place
