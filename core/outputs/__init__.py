"""Reports, previews and label pictures."""
