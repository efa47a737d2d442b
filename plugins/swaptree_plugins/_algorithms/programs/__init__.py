"""The linear programs behind lp, priced and delft-lp."""
