"""The mistakes that a user can mend. Each message says what is wrong, where, and what to do."""


class CalibError(Exception):
    """A problem that the command line shows as a message, never as a traceback."""

    exit_status = 1


class DataError(CalibError, ValueError):
    """The data was refused."""


class SettingsError(CalibError, ValueError):
    """The call or the settings are wrong."""

    exit_status = 2


class PassingError(DataError):
    """A fault that waiting may cure, such as a file that is still growing."""
