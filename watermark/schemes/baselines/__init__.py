"""Published schemes to compare with: KGW, MPAC, Cyclic-Shift and CTWL. Entry points offer them by name."""
