"""`python -m xlift`."""

from xlift.cli import main

if __name__ == "__main__":
    main()
