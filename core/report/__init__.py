"""Self-contained HTML reports: `page` builds them, `charts` and `maps` draw their figures."""
