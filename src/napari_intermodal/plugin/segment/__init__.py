"""The Segment by atlas widget."""
