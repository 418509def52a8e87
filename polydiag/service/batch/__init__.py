"""Many logs through one diagnoser."""

from polydiag.service.batch._one_log import require_no_overwrite, run_log
from polydiag.service.batch._records import settings_digest
from polydiag.service.batch._run import run_batch, run_logs
from polydiag.service.batch._summary import plain_event
