"""The daily panel that models and portfolios see: who is present, their returns and matrices."""
