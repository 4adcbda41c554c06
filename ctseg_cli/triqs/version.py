"""What scripts read from `triqs_cthyb.version` and `triqs_ctseg.version`."""

from ..version import __version__

version = triqs_cthyb_hash = triqs_ctseg_hash = f"ctseg {__version__}"
triqs_hash = "unknown"


def show_version() -> None:
    print(version)


show_git_hash = show_version
