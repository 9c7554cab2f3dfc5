"""What enflux raises and warns of."""


class Error(Exception):
    """Why a job was refused or stopped. The message names the cause and, where there is one, the remedy."""

    __module__ = "enflux"


class SettingError(Error, ValueError):
    """A key of the config or an argument makes no sense. `key` is its full dotted name."""

    __module__ = "enflux"
    key: str = ""


class InputError(Error):
    """A file, a DataFrame or a Dataset that was to be read is missing or malformed."""

    __module__ = "enflux"


class OutputError(Error, OSError):
    """A result could not be written."""

    __module__ = "enflux"


class DivergedError(Error):
    """The ensemble stopped being finite, or a computation on it broke down."""

    __module__ = "enflux"


class EnfluxWarning(UserWarning):
    """The result may be wrong, or a setting had no effect."""

    __module__ = "enflux"


def setting(key: str, problem: str) -> SettingError:
    error = SettingError(f"{key}: {problem}")
    error.key = key
    return error
