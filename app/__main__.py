"""`python -m app` is the `ratejump` command."""

from app.cli import main

if __name__ == "__main__":
    main()
