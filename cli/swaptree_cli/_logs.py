"""Structured logs for the long-lived commands: one JSON object a line, on standard error."""

import datetime
import json
import logging

# The attributes that every log record has. Any other came from `extra`, and goes into the line.
_STANDARD = frozenset((*vars(logging.makeLogRecord({})), "message", "asctime"))


class _JsonLines(logging.Formatter):
    """Formats a log record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record's time, level and message, with its extra fields and any traceback."""
        when = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        line = {
            "time": when.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_as_json() -> None:
    """Replace the plain notices on standard error by JSON lines."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.getLogger("swaptree").handlers.clear()
    logging.basicConfig(handlers=[handler], force=True)
