"""`python -m hclimits` is the `hclimits` command."""

from hclimits.cli.main import main

if __name__ == "__main__":
    main()
