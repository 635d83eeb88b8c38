"""The paper's experiments, for the book: its fitted surveys, replicates of them, its figures."""
