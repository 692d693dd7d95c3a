"""`twoscale analyse` as text, LaTeX, JSON and HTML."""
