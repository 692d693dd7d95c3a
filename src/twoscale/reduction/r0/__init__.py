"""The basic reproduction number: the disease-free state, the split, the number, its formula."""
