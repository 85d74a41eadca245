"""The landmark mode: click here, click there."""
