"""The exception that is shown to users."""


class RigtraceError(Exception):
    """Input that cannot be used. The message names the file or object, the cause and the fix."""
