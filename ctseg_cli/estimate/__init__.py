"""From bins of raw sums to results with error bars."""
