"""Signals that each have their own times, and how they become one table."""

from polydiag.files.logs.channels._alignment import Channel, channel_pieces
from polydiag.files.logs.channels._choice import chosen, distinct_names, require_room
from polydiag.files.logs.channels._from_tables import regrouped, table_channels
from polydiag.files.logs.channels._interpolation import Filling, filling
