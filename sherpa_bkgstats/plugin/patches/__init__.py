"""All that touches Sherpa's private parts."""
