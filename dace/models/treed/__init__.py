"""The treed process of Gramacy and Lee (2008)."""
