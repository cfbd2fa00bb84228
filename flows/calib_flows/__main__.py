"""`python -m calib_flows` is `calib`, for when Python's scripts folder is not on the PATH."""

from calib_flows.cli import main

if __name__ == "__main__":
    main()
