"""How samples are drawn: path generators, samplers and their controls."""
