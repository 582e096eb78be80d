"""`python -m sdrrelay` is the `sdrrelay` command."""

from sdrrelay.cli.app import main

if __name__ == "__main__":
    main()
