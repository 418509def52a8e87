"""What runs: `Diagnoser`, `Monitor` and `Result`.

They load on first use, since a reader of logs needs only `signals`.
"""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser, require_diagnoser
    from polydiag.diagnosis._events import Event, EventRule, Events, Notice, event_starts
    from polydiag.diagnosis._monitor import Monitor
    from polydiag.diagnosis._result import UNKNOWN, Result, finding

__all__, __getattr__, __dir__ = on_first_use(__name__)
