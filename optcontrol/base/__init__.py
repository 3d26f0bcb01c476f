"""What every layer uses: errors, units, formulas, size limits and fast evaluation."""
