"""`python -m sector_xi_flows` is the `sector-xi` command."""

from sector_xi_flows.cli import main

if __name__ == "__main__":
    main()
