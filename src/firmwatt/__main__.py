"""`python -m firmwatt` is the `firmwatt` command."""

from firmwatt.cli import main

if __name__ == "__main__":
    main()
