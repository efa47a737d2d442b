"""Network file formats, one module each."""
