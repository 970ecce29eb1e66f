"""A decision as one self-contained HTML page, and the maps and ticks that the console shares."""
