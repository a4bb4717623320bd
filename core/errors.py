"""The one exception that users see."""


class RigtraceError(Exception):
    """Input that cannot be used. The message names the file or object, the cause and the fix."""
