"""Today's market, how it evolves, and its calibration to prices."""
