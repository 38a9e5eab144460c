"""Quick models of one yearly series, on which explanations of change are compared and dated."""
