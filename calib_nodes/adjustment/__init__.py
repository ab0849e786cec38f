"""The adjustment of a drive: associate, solve, and associate again."""
