"""One file for each move. Each goes in the order: choice, local weight, determinant, proposal ratio."""
