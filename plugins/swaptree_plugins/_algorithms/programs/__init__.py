"""The linear and integer programs behind lp and delft-lp."""
