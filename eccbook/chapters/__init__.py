"""What only the book's chapters need: fitted surveys, figures and toys. The library uses none."""
