"""The real broker and the real gate, with a fake operator and no cluster."""
