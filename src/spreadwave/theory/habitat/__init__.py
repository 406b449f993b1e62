"""The linear theory in repeating patches, and in a band of habitat that may move."""
