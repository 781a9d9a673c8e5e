"""What one survey's rays say about another's points: masses, Dempster's rule, traversal."""
