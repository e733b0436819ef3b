"""Lets `python -m relay_gym` run the command line."""

from relay_gym.cli import main

if __name__ == "__main__":
    main()
