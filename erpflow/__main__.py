"""`python -m erpflow`."""

from erpflow.cli import main

if __name__ == "__main__":
    main()
