"""The paper's method for any system: the basis, the ridge fit and the polynomial observer."""
