"""The same as `cgad evaluate`."""

from cgad.cli import main

if __name__ == "__main__":
    main("evaluate")
