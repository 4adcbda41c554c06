"""One run: the solves, the self-consistency loop, checkpoints and scans."""
