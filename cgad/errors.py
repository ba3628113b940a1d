"""The errors that cgad raises for bad input. Each message names the cause and the remedy."""


class CgadError(Exception):
    """Base class: something that the user can put right."""


class DataError(CgadError):
    """A table or a graph cannot be read, or does not suit the job."""


class ConfigError(CgadError):
    """An unknown preset or key, or a value that a key cannot take."""


class ModelError(CgadError):
    """A model is untrained, missing, damaged, too new, or in the way of another."""
