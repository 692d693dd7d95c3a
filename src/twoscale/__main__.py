"""`python -m twoscale`."""

from twoscale.cli import run

if __name__ == "__main__":
    run()
