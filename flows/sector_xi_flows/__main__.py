"""`python -m sector_xi_flows` is the `sector-xi` command."""

from sector_xi_flows.cli import console_script

if __name__ == "__main__":
    console_script()
