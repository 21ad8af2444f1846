"""``python -m gridsec`` is the ``gridsec`` command."""

from gridsec.cli import main

if __name__ == "__main__":
    main()
