"""The errors that cgad raises for bad input. Each message names the cause and the remedy."""


class CgadError(Exception):
    """Something that the user can put right. Catch this to catch all of cgad's errors.

    It is raised itself where no subclass fits, such as for a file that cannot be written.

    Attributes:
        args: Holds the message, which names the cause and the remedy. ``str(error)`` gives it.

    Example:
        >>> import cgad
        >>> try:
        ...     cgad.Detector("no such preset")
        ... except cgad.CgadError as error:
        ...     print(type(error).__name__)
        ConfigError
    """


class DataError(CgadError):
    """A table or a graph cannot be read, or does not suit the job.

    Attributes:
        args: Holds the message, which names the cause and the remedy. ``str(error)`` gives it.

    Example:
        >>> import cgad
        >>> try:
        ...     cgad.Detector("fast").fit([[1.0, 2.0], [3.0, 5.0], [4.0, 1.0]])
        ... except cgad.DataError as error:
        ...     print(str(error).split(":")[0])
        Too few rows
    """


class ConfigError(CgadError):
    """An unknown preset or key, or a value that a key cannot take.

    Attributes:
        args: Holds the message, which names the cause and the remedy. ``str(error)`` gives it.

    Example:
        >>> import cgad
        >>> try:
        ...     cgad.Detector("fast", {"threshold.risk": 2})
        ... except cgad.ConfigError as error:
        ...     print("threshold.risk" in str(error))
        True
    """


class ModelError(CgadError):
    """A model is untrained, missing, damaged, too new, or in the way of another.

    Attributes:
        args: Holds the message, which names the cause and the remedy. ``str(error)`` gives it.

    Example:
        >>> import cgad
        >>> try:
        ...     cgad.Detector("fast").summary()
        ... except cgad.ModelError as error:
        ...     print(str(error).split(".")[0])
        The detector is not trained
    """
