"""``python -m cgad``."""

from cgad.cli import main

if __name__ == "__main__":
    main()
