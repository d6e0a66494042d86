"""The errors that users are meant to read. Each message names its subject and a remedy."""


class KaldiVtsError(Exception):
    """Stops a command with exit status 255."""


class UsageError(KaldiVtsError):
    """A command line, option or argument that cannot be right. Exit status 1."""


class FormatError(KaldiVtsError):
    """A file or stream is missing, cut short or not what it should be."""


class UtteranceError(KaldiVtsError):
    """One utterance cannot be used. Commands name it, skip it and go on."""
