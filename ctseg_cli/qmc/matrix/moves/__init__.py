"""One file for each move and its inverse. The sectors reject most proposals before any arithmetic."""
