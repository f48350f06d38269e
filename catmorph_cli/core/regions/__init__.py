"""Labels and connected regions: counting them, numbering them, and how they meet."""
