"""`python -m bayesrel` is the `bayesrel` command."""

from bayesrel.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
