"""The same as `cgad train`."""

from cgad.cli import main

if __name__ == "__main__":
    main("train")
