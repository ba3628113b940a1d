"""File formats, each brought to named columns that come block by block."""
